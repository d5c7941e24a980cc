// The map of slip transfer, and its link to the table. transfer/page.py writes both, in one order.
(() => {
  "use strict";
  const element = (id) => document.getElementById(id);
  const { columns, grains, ramp } = JSON.parse(element("data").textContent);
  const lines = [...element("lines").children];
  const table = document.querySelector(".sortable");
  const rows = [...table.querySelector("tbody").rows];
  const REACH = 20; // pixels

  function colour() {
    const values = columns[element("measure").value];
    const [low, high] = [Math.min, Math.max].map((pick) => values.reduce((a, b) => pick(a, b)));
    const level = (value) => Math.round(((ramp.length - 1) * (value - low)) / (high - low || 1));
    lines.forEach((line, n) => line.setAttribute("stroke", ramp[level(values[n])]));
    element("low").textContent = low.toFixed(2);
    element("high").textContent = high.toFixed(2);
    element("ramp").style.background = `linear-gradient(to right, ${ramp})`;
  }

  function choose(chosen) {
    rows.forEach((row, n) => row.classList.toggle("chosen", n === chosen));
    element("mark").setAttribute("d", lines[chosen].getAttribute("d"));
    const shares = ["transmitted", "reflected", "absorbed"].map((name) => `${Math.round(100 * columns[name][chosen])} % ${name}`);
    element("chosen").textContent = `Between grains ${grains[chosen].join(" and ")}, rank ${chosen + 1}: ${shares.join(", ")}.`;
  }

  function distance({ x, y }, line) {
    const numbers = line.getAttribute("d").match(/[\d.]+/g).map(Number);
    let least = Infinity;
    for (let n = 0; n < numbers.length; n += 4) {
      const [a, b, c, d] = numbers.slice(n, n + 4);
      const along = ((x - a) * (c - a) + (y - b) * (d - b)) / ((c - a) ** 2 + (d - b) ** 2 || 1);
      const share = Math.min(1, Math.max(0, along));
      least = Math.min(least, Math.hypot(x - a - share * (c - a), y - b - share * (d - b)));
    }
    return least;
  }

  element("map").onclick = (event) => {
    const toScreen = element("map").getScreenCTM();
    const point = new DOMPoint(event.x, event.y).matrixTransform(toScreen.inverse());
    const distances = lines.map((line) => toScreen.a * distance(point, line));
    const nearest = distances.reduce((best, value, n) => (value < distances[best] ? n : best), 0);
    if (distances[nearest] > REACH) return;
    choose(nearest);
    table.scrollTop = rows[nearest].offsetTop - table.clientHeight / 4;
  };
  rows.forEach((row, n) => (row.onclick = () => choose(n)));
  element("measure").onchange = colour;
  colour();
})();
