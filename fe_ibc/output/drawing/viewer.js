// The report's model, and its menus. viewer.py writes the data.
(() => {
  "use strict";
  const element = (id) => document.getElementById(id);
  const { model, boundaries, systems, phases } = JSON.parse(element("data").textContent);
  const CONFIG = { displaylogo: false, responsive: true, showSendToCloud: false };
  const ORIENTATION = "orientation";
  const isNarrow = () => document.body.clientWidth < 640;

  const unpack = (text, Kind) => new Kind(Uint8Array.from(atob(text), (c) => c.charCodeAt(0)).buffer);
  const thirds = (all) => [0, 1, 2].map((k) => all.filter((_, i) => i % 3 === k));
  const largest = (all) => all.reduce((a, b) => Math.max(a, b), -Infinity);
  const span = (all) => largest(all) + largest(all.map((value) => -value));
  const atFrame = (list) => list[Math.min(element("frame").selectedIndex, list.length - 1)];
  const isOfGrain = (row) => element("grain").value === "all" || row.grains.includes(Number(element("grain").value));
  const chosen = () => (element("boundary") ? Number(element("boundary").value) : -1);
  const shownView = () => model.views[element("view").value];

  function fill(menu, labels, values = labels) {
    const before = menu.value;
    menu.replaceChildren(...labels.map((text, i) => new Option(text, values[i])));
    if (values.includes(before)) menu.value = before;
  }

  // A trace with another `uid` is made anew. Otherwise it would keep the colours of the last kind.
  function colouring(view, name) {
    if (name === ORIENTATION) {
      const rgb = unpack(atFrame(view.colours), Uint8Array);
      return { uid: "rgb", vertexcolor: view.grains.map((_, i) => `rgb(${rgb.subarray(3 * i, 3 * i + 3)})`) };
    }
    const field = view.fields[name];
    const text = field ? name : `slip ${name} by the end`;
    const place = isNarrow() ? { orientation: "h", y: 0, yanchor: "top", len: 0.9, thickness: 14 } : { len: 0.7 };
    const colorbar = { ...place, title: { text, side: isNarrow() ? "bottom" : "right" }, exponentformat: "power" };
    const scale = { uid: "levels", colorscale: "Viridis", colorbar };
    if (!field) {
      const intensity = view.boundaries.map((row) => boundaries[row][name]);
      return { ...scale, intensity, cmin: 0, cmax: largest(intensity) || 1 };
    }
    const { low, high } = field;
    const levels = unpack(atFrame(field.levels), Uint8Array);
    const intensity = Float32Array.from(levels, (level) => low + (level / 255) * (high - low));
    const [cmin, cmax] = low < high ? [low, high] : [Math.min(low, 0), low ? Math.max(low, 0) : 1];
    return { ...scale, intensity, cmin, cmax };
  }

  function surface(view, more) {
    const [x, y, z] = thirds(unpack(atFrame(view.places), Float32Array));
    const isShown = (vertex) => !view.boundaries || isOfGrain(boundaries[view.boundaries[vertex]]);
    const [i, j, k] = thirds(unpack(view.triangles, Uint32Array).filter(isShown));
    const light = { ambient: model.flat ? 1 : 0.75, diffuse: model.flat ? 0 : 0.35, specular: 0 };
    const lighting = { ...light, fresnel: 0, facenormalsepsilon: 0, vertexnormalsepsilon: 0 };
    return { type: "mesh3d", x, y, z, i, j, k, flatshading: true, lighting, hoverinfo: "text", ...more };
  }

  // `ends` has six numbers for each segment.
  function segments(ends, color, width) {
    const [x, y, z] = thirds(Array.from(ends)).map((all) => all.flatMap((v, n) => (n % 2 ? [v, null] : [v])));
    return { type: "scatter3d", mode: "lines", x, y, z, line: { color, width }, hoverinfo: "skip" };
  }

  // The edges that only one triangle with this label has.
  function rim(view, labels, label) {
    const corners = unpack(view.triangles, Uint32Array);
    const edges = new Map();
    corners.forEach((start, n) => {
      if (labels[start] !== label) return;
      const ends = [start, corners[n % 3 === 2 ? n - 2 : n + 1]].sort();
      if (!edges.delete(String(ends))) edges.set(String(ends), ends);
    });
    return [...edges.values()];
  }

  // The chosen boundary's rim; among the grains, the edges that its two have in common.
  function marked(view) {
    let edges = [];
    if (view.boundaries) {
      edges = rim(view, view.boundaries, chosen());
    } else if (chosen() >= 0) {
      const first = unpack(view.places[0], Float32Array);
      const step = 1e-4 * span(first);
      const key = (end) => String(Array.from(first.subarray(3 * end, 3 * end + 3), (x) => Math.round(x / step + 0.3)));
      const [own, other] = boundaries[chosen()].grains.map((id) => rim(view, view.grains, id));
      const shared = new Set(other.flat().map(key));
      edges = own.filter((ends) => ends.every((end) => shared.has(key(end))));
    }
    const places = unpack(atFrame(view.places), Float32Array);
    return edges.flat().flatMap((end) => [...places.subarray(3 * end, 3 * end + 3)]);
  }

  // The camera stays where the reader has left it. At first it stands back until the body fits the width.
  function sceneFor(width, height) {
    const axis = (text) => ({ title: { text }, showspikes: false, exponentformat: "power", nticks: isNarrow() ? 3 : 6 });
    const [xaxis, yaxis, zaxis] = model.axes.map(axis);
    const back = Math.max(1, (1.2 * height) / width);
    const scene = { xaxis, yaxis, zaxis, aspectmode: "data" };
    let eye = { x: 1.2 * back, y: -1.8 * back, z: 1.1 * back };
    if (model.flat) {
      const [across, up] = thirds(unpack(model.views.grains.places.at(-1), Float32Array)).map(span);
      const size = Math.max(across, up);
      zaxis.visible = false;
      scene.aspectmode = "manual";
      scene.aspectratio = { x: across / size, y: up / size, z: 0.01 };
      eye = { x: 0, y: -0.02, z: 1.6 * back };
    }
    return { ...scene, camera: element("model")._fullLayout?.scene._scene.getCamera() ?? { eye } };
  }

  function drawModel() {
    const [view, field] = [shownView(), element("field").value];
    const text = view.grains?.map((id) => `grain ${id}`) ?? view.boundaries.map((row) => flows.boundaryName(boundaries[row]));
    const traces = [surface(view, { ...colouring(view, field), text })];
    if (view.grains) traces.push(segments(unpack(atFrame(view.outlines), Float32Array), "black", 3));
    traces.push(view.grains ? segments(marked(view), "black", 12) : segments(marked(view), "red", 6));
    element("key").style.visibility = field === ORIENTATION ? "visible" : "hidden";
    const width = element("model").clientWidth;
    const [height, below] = [Math.min(560, width), isNarrow() ? 70 : 0];
    const layout = { scene: sceneFor(width, height), margin: { l: 0, r: 0, t: 0, b: below }, height: height + below };
    return Plotly.react("model", traces, { ...layout, showlegend: false }, CONFIG);
  }

  function changeView() {
    const view = shownView();
    fill(element("field"), [...(view.grains ? [ORIENTATION] : flows.NAMES), ...Object.keys(view.fields)]);
    element("grain").parentNode.hidden = !view.boundaries;
    if (view.boundaries && chosen() >= 0) followBoundary();
    return drawModel();
  }

  function systemName(system) {
    if (!system) return "the boundary";
    const [grain, number] = system;
    const label = isNarrow() ? "" : (systems[phases[grain]]?.[number - 1] ?? "");
    return `grain ${grain}, system ${number} ${label}`.trim();
  }

  function drawFlows() {
    element("totals").textContent = flows.inWords(boundaries[chosen()]);
    const { data, layout } = flows.diagram(boundaries[chosen()], systemName, isNarrow());
    Plotly.react("feeds", data, layout, { ...CONFIG, displayModeBar: false });
  }

  function followBoundary() {
    if (!isOfGrain(boundaries[chosen()])) element("grain").value = boundaries[chosen()].grains[0];
  }

  function choose(row) {
    element("boundary").value = row;
    drawFlows();
    if (!model) return;
    followBoundary();
    drawModel();
  }

  const size = (row) => flows.total(boundaries[row]) * boundaries[row].area;
  const largestFirst = boundaries.map((_, row) => row).sort((a, b) => size(b) - size(a));

  function changeGrain() {
    const own = largestFirst.find((row) => isOfGrain(boundaries[row]));
    if (chosen() >= 0 && !isOfGrain(boundaries[chosen()]) && own !== undefined) choose(own);
    else drawModel();
  }

  if (element("boundary")) {
    fill(element("boundary"), largestFirst.map((row) => flows.boundaryName(boundaries[row])), largestFirst);
    element("boundary").onchange = () => choose(chosen());
    drawFlows();
  }
  if (model) {
    fill(element("view"), Object.keys(model.views));
    fill(element("frame"), model.times);
    element("frame").selectedIndex = model.times.length - 1;
    fill(element("grain"), ["all", ...Object.keys(phases)]);
    element("view").onchange = changeView;
    element("grain").onchange = changeGrain;
    element("field").onchange = element("frame").onchange = drawModel;
    changeView();
    picking.onClick(element("model"), (x, y) => {
      const row = picking.boundaryAt(element("model"), shownView(), boundaries, x, y);
      if (row >= 0 && element("boundary")) choose(row);
    });
  }
})();
