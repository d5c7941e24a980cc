// What one boundary does: its totals in words, and a diagram of which systems feed which.
const flows = (() => {
  "use strict";
  const COLOURS = { transmitted: "27,158,119", reflected: "217,95,2", absorbed: "117,112,179" };
  const NAMES = Object.keys(COLOURS);
  const REST = "other systems";

  const sum = (values) => values.reduce((a, b) => a + b, 0);
  const total = (row) => sum(NAMES.map((name) => row[name]));
  const boundaryName = (row) => `grains ${row.grains.join(" and ")}`;

  function inWords(row) {
    const part = (name) => `${row[name] && row[name].toPrecision(3)} ${name} (${Math.round((100 * row[name]) / total(row))} %)`;
    const angle = row.misorientation_deg === null ? "" : `, ${row.misorientation_deg.toFixed(1)}° apart`;
    const kind = row.coincidence ? `, Σ${row.coincidence}` : "";
    return `Between ${boundaryName(row)}${angle}${kind}: ${total(row) ? NAMES.map(part).join(", ") : "nothing has reacted"}.`;
  }

  // The listed feeds, and for each kind of flow one band for all that is not listed.
  function bands(row, systemName) {
    const listed = row.feeds.map(({ from, to, amount }) => ({
      giver: systemName(from),
      taker: systemName(to),
      kind: !to ? "absorbed" : to[0] === from[0] ? "reflected" : "transmitted",
      amount,
      opacity: 0.55,
    }));
    const rests = NAMES.map((kind) => ({
      giver: REST,
      taker: kind === "absorbed" ? systemName(null) : REST,
      kind,
      amount: row[kind] - sum(listed.filter((band) => band.kind === kind).map((band) => band.amount)),
      opacity: 0.25,
    }));
    return [...listed, ...rests.filter((band) => band.amount > 1e-3 * total(row))];
  }

  function diagram(row, systemName, isNarrow) {
    const all = bands(row, systemName);
    const givers = [...new Set(all.map((band) => band.giver))];
    const takers = [...new Set(all.map((band) => band.taker))];
    const link = {
      source: all.map((band) => givers.indexOf(band.giver)),
      target: all.map((band) => givers.length + takers.indexOf(band.taker)),
      value: all.map((band) => band.amount),
      label: all.map((band) => band.kind),
      color: all.map((band) => `rgba(${COLOURS[band.kind]},${band.opacity})`),
    };
    const node = { label: [...givers, ...takers], color: "#555", thickness: 12, pad: 16 };
    const layout = { height: 460, margin: { l: 4, r: 4, t: 10, b: 10 }, font: { size: isNarrow ? 11 : 13 } };
    return { data: [{ type: "sankey", node, link, valueformat: ".3g" }], layout };
  }

  return { NAMES, total, boundaryName, inWords, diagram };
})();
