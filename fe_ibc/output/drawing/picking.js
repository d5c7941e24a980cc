// Which boundary lies at a place on the screen. plotly.js's own picking lags behind the pointer, and ignores taps.
const picking = (() => {
  "use strict";
  const REACH = 24; // pixels

  const times = (matrix, v) => [0, 1, 2, 3].map((r) => v.reduce((sum, x, c) => sum + matrix[4 * c + r] * x, 0));

  // Each vertex's place in the window, and its depth.
  function onScreen(plot, { x, y, z }) {
    const { glplot, dataScale } = plot._fullLayout.scene._scene;
    const { model, view, projection } = glplot.cameraParams;
    const box = glplot.canvas.getBoundingClientRect();
    return Array.from(x, (_, n) => {
      const place = [x[n] * dataScale[0], y[n] * dataScale[1], z[n] * dataScale[2], 1];
      const [a, b, depth, w] = times(projection, times(view, times(model, place)));
      return [box.x + (box.width * (1 + a / w)) / 2, box.y + (box.height * (1 - b / w)) / 2, w > 0 ? depth / w : NaN];
    });
  }

  // A vertex of the foremost of these triangles that covers a point.
  function foremost(triangles, places, x, y) {
    let [found, nearest] = [null, Infinity];
    for (const triangle of triangles) {
      const corners = triangle.map((vertex) => places[vertex]);
      const areas = corners.map((_, n) => {
        const [a, b] = [corners[(n + 1) % 3], corners[(n + 2) % 3]];
        return (a[0] - x) * (b[1] - y) - (b[0] - x) * (a[1] - y);
      });
      const shares = areas.map((area) => area / (areas[0] + areas[1] + areas[2]));
      const depth = shares.reduce((sum, share, n) => sum + share * corners[n][2], 0);
      if (shares.every((share) => share >= 0) && depth < nearest) [found, nearest] = [triangle[0], depth];
    }
    return found;
  }

  // The labels of the visible vertices around a point, nearest first.
  function* labelsNear(plot, labels, x, y) {
    const mesh = plot.data[0];
    const places = onScreen(plot, mesh);
    const spans = (triangle, axis, at) =>
      triangle.some((n) => places[n][axis] > at - REACH) && triangle.some((n) => places[n][axis] < at + REACH);
    const near = Array.from(mesh.i, (first, n) => [first, mesh.j[n], mesh.k[n]])
      .filter((triangle) => spans(triangle, 0, x) && spans(triangle, 1, y));
    for (let radius = 0; radius <= REACH; radius += 1.5) {
      for (let turn = 0; turn < 1; turn += radius ? 1 / 16 : 1) {
        const angle = 2 * Math.PI * turn;
        const vertex = foremost(near, places, x + radius * Math.cos(angle), y + radius * Math.sin(angle));
        if (vertex !== null) yield labels[vertex];
      }
    }
  }

  // Its row among the boundaries, or −1.
  function boundaryAt(plot, view, boundaries, x, y) {
    if (view.boundaries) return labelsNear(plot, view.boundaries, x, y).next().value ?? -1;
    const [own, ...others] = new Set(labelsNear(plot, view.grains, x, y));
    const between = (other) => boundaries.findIndex(({ grains }) => grains.includes(own) && grains.includes(other));
    return others.map(between).find((row) => row >= 0) ?? -1;
  }

  // A press and release that is no drag, by mouse or finger.
  function onClick(plot, act) {
    let pressed = null;
    plot.addEventListener("pointerdown", (event) => (pressed = event), true);
    plot.addEventListener("pointerup", (event) => {
      const isStill = pressed && Math.hypot(event.x - pressed.x, event.y - pressed.y) < 6;
      if (isStill && !event.button && !event.target.closest(".modebar")) act(event.x, event.y);
      pressed = null;
    }, true);
  }

  return { boundaryAt, onClick };
})();
