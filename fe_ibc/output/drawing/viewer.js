// The report's model and its diagram of a boundary. viewer.py writes the data.
(() => {
  "use strict";
  const element = (id) => document.getElementById(id);
  const { model, boundaries, systems, phases } = JSON.parse(element("data").textContent);
  const FLOWS = { transmitted: "27,158,119", reflected: "217,95,2", absorbed: "117,112,179" };
  const CONFIG = { displaylogo: false, responsive: true };
  const ORIENTATION = "orientation";

  const unpack = (text, Kind) => new Kind(Uint8Array.from(atob(text), (c) => c.charCodeAt(0)).buffer);
  const thirds = (all) => [0, 1, 2].map((k) => all.filter((_, i) => i % 3 === k));
  const atFrame = (list) => list[Math.min(element("frame").selectedIndex, list.length - 1)];
  const boundaryName = (row) => `grains ${row.grains.join(" and ")}`;
  const isOfGrain = (row) => element("grain").value === "all" || row.grains.includes(Number(element("grain").value));
  const chosen = () => (element("boundary") ? Number(element("boundary").value) : -1);

  function fill(menu, labels, values = labels) {
    const before = menu.value;
    menu.replaceChildren(...labels.map((text, i) => new Option(text, values[i])));
    if (values.includes(before)) menu.value = before;
  }

  function colouring(view, name) {
    if (name === ORIENTATION) {
      const rgb = unpack(atFrame(view.colours), Uint8Array);
      return { vertexcolor: view.grains.map((_, i) => `rgb(${rgb.subarray(3 * i, 3 * i + 3)})`) };
    }
    const field = view.fields[name];
    const title = { text: field ? name : `slip ${name} by the end`, side: "right" };
    const scale = { colorscale: "Viridis", colorbar: { title, len: 0.7, exponentformat: "power" } };
    if (!field) return { ...scale, intensity: view.boundaries.map((row) => boundaries[row][name]) };
    const { low, high } = field;
    const levels = unpack(atFrame(field.levels), Uint8Array);
    const intensity = Float32Array.from(levels, (level) => low + (level / 255) * (high - low));
    return { ...scale, intensity, cmin: low, cmax: high };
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

  // The edges of one boundary that only one of its triangles has.
  function rim(view, row) {
    const corners = unpack(view.triangles, Uint32Array);
    const places = unpack(atFrame(view.places), Float32Array);
    const edges = new Map();
    corners.forEach((start, n) => {
      if (view.boundaries[start] !== row) return;
      const ends = [start, corners[n % 3 === 2 ? n - 2 : n + 1]].sort();
      if (!edges.delete(String(ends))) edges.set(String(ends), ends);
    });
    return [...edges.values()].flat().flatMap((end) => [...places.subarray(3 * end, 3 * end + 3)]);
  }

  function drawModel() {
    const view = model.views[element("view").value];
    const colours = colouring(view, element("field").value);
    const traces = [];
    if (view.grains) {
      traces.push(surface(view, { ...colours, text: view.grains.map((id) => `grain ${id}`) }));
      traces.push(segments(unpack(atFrame(view.outlines), Float32Array), "black", 3));
    } else {
      const text = view.boundaries.map((row) => boundaryName(boundaries[row]));
      traces.push(surface(view, { ...colours, text }), segments(rim(view, chosen()), "red", 6));
    }
    const [xaxis, yaxis, zaxis] = model.axes.map((text) => ({ title: { text }, showspikes: false, exponentformat: "power" }));
    const scene = { xaxis, yaxis, zaxis, aspectmode: "data", camera: { eye: { x: 1.2, y: -1.8, z: 1.1 } } };
    if (model.flat) {
      const [width, height] = thirds(unpack(model.views.grains.places.at(-1), Float32Array))
        .map((all) => all.reduce((a, b) => Math.max(a, b)) - all.reduce((a, b) => Math.min(a, b)));
      const size = Math.max(width, height);
      zaxis.visible = false;
      scene.aspectmode = "manual";
      scene.aspectratio = { x: width / size, y: height / size, z: 0.01 };
      scene.camera = { eye: { x: 0, y: -0.02, z: 1.55 } };
    }
    const margin = { l: 0, r: 0, t: 0, b: 0 };
    return Plotly.react("model", traces, { scene, margin, height: 560, showlegend: false, uirevision: 1 }, CONFIG);
  }

  function changeView() {
    const view = model.views[element("view").value];
    const first = view.grains ? [ORIENTATION] : Object.keys(FLOWS);
    fill(element("field"), [...first, ...Object.keys(view.fields)]);
    element("grain").parentNode.hidden = !view.boundaries;
    return drawModel();
  }

  function systemName(system) {
    if (!system) return "the boundary";
    const [grain, number] = system;
    return `grain ${grain}, system ${number} ${systems[phases[grain]]?.[number - 1] ?? ""}`.trim();
  }

  function drawFeeds() {
    const row = boundaries[chosen()];
    const sum = Object.keys(FLOWS).reduce((total, name) => total + row[name], 0);
    const parts = Object.keys(FLOWS).map(
      (name) => `${row[name].toPrecision(3)} ${name} (${Math.round((100 * row[name]) / sum)} %)`,
    );
    const angle = row.misorientation_deg === null ? "" : `, ${row.misorientation_deg.toFixed(1)}° apart`;
    const kind = row.coincidence ? `, Σ${row.coincidence}` : "";
    element("totals").textContent =
      `Between ${boundaryName(row)}${angle}${kind}: ${sum ? parts.join(", ") : "nothing has reacted"}.`;

    const givers = [...new Set(row.feeds.map((feed) => systemName(feed.from)))];
    const takers = [...new Set(row.feeds.map((feed) => systemName(feed.to)))];
    const flow = ({ from, to }) => (!to ? "absorbed" : to[0] === from[0] ? "reflected" : "transmitted");
    const link = {
      source: row.feeds.map((feed) => givers.indexOf(systemName(feed.from))),
      target: row.feeds.map((feed) => givers.length + takers.indexOf(systemName(feed.to))),
      value: row.feeds.map((feed) => feed.amount),
      label: row.feeds.map(flow),
      color: row.feeds.map((feed) => `rgba(${FLOWS[flow(feed)]},0.5)`),
    };
    const node = { label: [...givers, ...takers], color: "#555", thickness: 12, pad: 14 };
    const layout = { height: 380, margin: { l: 4, r: 4, t: 10, b: 10 }, font: { size: 13 } };
    Plotly.react("feeds", [{ type: "sankey", node, link, valueformat: ".3g" }], layout, CONFIG);
  }

  function changeBoundary() {
    drawFeeds();
    if (!model || element("view").value !== "boundaries") return;
    if (!isOfGrain(boundaries[chosen()])) element("grain").value = boundaries[chosen()].grains[0];
    drawModel();
  }

  if (element("boundary")) {
    const size = (row) => Object.keys(FLOWS).reduce((total, name) => total + boundaries[row][name] * boundaries[row].area, 0);
    const order = boundaries.map((_, row) => row).sort((a, b) => size(b) - size(a));
    fill(element("boundary"), order.map((row) => boundaryName(boundaries[row])), order);
    element("boundary").onchange = changeBoundary;
    drawFeeds();
  }
  if (model) {
    fill(element("view"), Object.keys(model.views));
    fill(element("frame"), model.times);
    element("frame").selectedIndex = model.times.length - 1;
    element("view").onchange = changeView;
    fill(element("grain"), ["all", ...Object.keys(phases)]);
    for (const menu of ["field", "frame", "grain"]) element(menu).onchange = drawModel;
    // plotly.js reports a click as the button goes down, so a drag would count as one.
    let under = null;
    let pressed = null;
    changeView().then((plot) => {
      plot.on("plotly_hover", ({ points }) => (under = points[0].pointNumber));
      plot.on("plotly_unhover", () => (under = null));
      plot.addEventListener("pointerdown", (event) => (pressed = { event, under }), true);
      plot.addEventListener("pointerup", (event) => {
        const rows = model.views[element("view").value].boundaries;
        if (!rows || !element("boundary") || !pressed || pressed.under === null) return;
        if (Math.hypot(event.x - pressed.event.x, event.y - pressed.event.y) > 4) return;
        element("boundary").value = rows[pressed.under];
        changeBoundary();
      }, true);
    });
  }
})();
