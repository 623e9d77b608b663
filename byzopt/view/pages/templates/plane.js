"use strict";
// The trajectories of a run in the plane, with a slider over its ticks.

const pointInWords = (point) => `(${point.map((x) => (x === null ? "not finite" : +x.toPrecision(6))).join(", ")})`;
const columns = (points) => ({ x: points.map((p) => p && p[0]), y: points.map((p) => p && p[1]) });

// The square [lower corner, upper corner] about some points.
function squareAround(points) {
  const [lower, upper] = [Math.min, Math.max].map((pick) => [0, 1].map((i) => points.reduce((x, p) => pick(x, p[i]), points[0][i])));
  const size = Math.max(...lower.concat(upper).map(Math.abs));
  const half = Math.max(0.6 * Math.max(upper[0] - lower[0], upper[1] - lower[1]), 1e-9 * size, 1e-100);
  return [-half, half].map((shift) => [0, 1].map((i) => (lower[i] + upper[i]) / 2 + shift));
}

// Where the way from a view's middle to a point leaves the view, or null if it does not.
function atEdge(point, [lower, upper]) {
  const middle = [0, 1].map((i) => (lower[i] + upper[i]) / 2);
  const offset = [0, 1].map((i) => point[i] - middle[i]);
  const largest = Math.max(...offset.map(Math.abs));
  if ([0, 1].every((i) => lower[i] <= point[i] && point[i] <= upper[i])) return null;
  const reach = Math.min(...[0, 1].map((i) => (0.48 * (upper[i] - lower[i])) / Math.abs(offset[i] / largest)));
  return [0, 1].map((i) => middle[i] + (offset[i] / largest) * reach);
}

function showPlane(part, plane, names) {
  const [chart, slider, framing, play] = [".plane", ".slider", ".framing", ".play"].map((name) => part.querySelector(name));
  const drawable = (point) => point && point.every((x) => x !== null && Math.abs(x) <= plane.far);
  const listed = (nodes) => nodes.slice(0, 12).map((node) => names[node]).join(", ") + (nodes.length > 12 ? ` and ${nodes.length - 12} more` : "");
  const silent = { hoverinfo: "skip", mode: "lines" };
  let zoomed = null;
  let timer = null;

  function viewOf(snapshot) {
    const corners = snapshot.hull.map((node) => snapshot.states[node]);
    if (framing.value === "hull" && corners.length) return squareAround(corners);
    const lies = snapshot.lies.map((lie) => lie[1]).filter(drawable);
    return framing.value === "lies" ? squareAround([...plane.window, ...lies]) : plane.window;
  }

  function area(corners, colour, fill) {
    const mode = corners.length === 1 ? "markers" : "lines";
    const look = { line: { color: colour, width: corners.length === 2 ? 3 : 1.2 }, marker: { color: colour, size: 15, symbol: "star" } };
    return { ...silent, ...columns([...corners, ...corners.slice(0, 1)]), ...look, mode, fill: "toself", fillcolor: fill };
  }

  function paths(tick) {
    const past = plane.ticks.filter((each) => each <= tick).length;
    const trace = (from, to, line) => {
      const [x, y] = [0, 1].map((i) => plane.paths.flatMap((path) => [...path[i].slice(from, to), null]));
      return { ...silent, x, y, line };
    };
    return [
      trace(Math.max(past - 1, 0), undefined, { color: `${COLOURS.grey}66`, width: 1 }),
      trace(0, past, { color: `${COLOURS.blue}aa`, width: 1.3 }),
    ];
  }

  function agents(snapshot, role, marker) {
    const nodes = [...snapshot.roles].flatMap((each, node) => (each === role && drawable(snapshot.states[node]) ? [node] : []));
    const text = nodes.map((node) => `node ${plain(names[node])}<br>${pointInWords(snapshot.states[node])}`);
    const size = names.length > 60 ? 5 : 10;
    return { ...columns(nodes.map((node) => snapshot.states[node])), text, mode: "markers", hoverinfo: "text", marker: { size, ...marker } };
  }

  function lies(snapshot, view) {
    const told = snapshot.lies.filter(([, value]) => value && !value.includes(null));
    const edges = told.map(([, value]) => atEdge(value, view));
    const places = told.map(([, value], i) => edges[i] ?? value);
    const ways = told.flatMap(([, , to], i) => to.filter((node) => drawable(snapshot.states[node])).map((node) => [places[i], snapshot.states[node], null]));
    const line = { color: `${COLOURS.vermilion}${ways.length > 60 ? "33" : "88"}`, width: 1, dash: "dot" };
    const marker = { color: COLOURS.vermilion, size: 11, symbol: edges.map((edge) => (edge ? "diamond-open" : "diamond")), line: { width: edges.map((edge) => (edge ? 2 : 0)) } };
    const text = told.map(([liar, value, to]) => plain(`${names[liar]} tells ${listed(to)}`) + `<br>${pointInWords(value)}`);
    return [{ ...silent, ...columns(ways.slice(0, 1000).flat()), line }, { ...columns(places), mode: "markers", hoverinfo: "text", text, marker }];
  }

  function draw() {
    const snapshot = plane.snapshots[slider.value];
    const view = zoomed ?? viewOf(snapshot);
    const corners = snapshot.hull.length > 1 ? snapshot.hull.map((node) => snapshot.states[node]) : [];
    const axis = (i) => ({ title: { text: ["x₀", "x₁"][i] }, range: [view[0][i], view[1][i]], gridcolor: COLOURS.grid, zeroline: false, linecolor: COLOURS.grey, mirror: true, constrain: "domain", exponentformat: "e", automargin: true });
    const rows = snapshot.lies.map(([liar, value, to]) => [names[liar], value ? pointInWords(value) : "nothing valid", listed(to)]);
    if (snapshot.omitted_lies) rows.push(["", `and ${grouped(snapshot.omitted_lies)} more`, ""]);
    const none = snapshot === plane.snapshots.at(-1) ? "None: the run is over." : "None.";
    fillTable(part.querySelector(".lies"), rows.length ? ["liar", "value", "told to"] : [none], rows);
    const unseen = snapshot.states.filter((state, node) => snapshot.roles[node] === "h" && (!drawable(state) || atEdge(state, view))).length;
    part.querySelector(".unseen").textContent = unseen ? `Honest agents beyond this view: ${grouped(unseen)}.` : "";
    part.querySelector(".tick").value = `tick ${grouped(snapshot.tick)}`;
    return drawChart(chart, [
      { ...silent, ...columns([...plane.constraint, ...plane.constraint.slice(0, 1)]), line: { color: COLOURS.grey, width: 1.5, dash: "dash" } },
      area(corners, COLOURS.blue, `${COLOURS.sky}30`),
      area(plane.minimiser ? [plane.minimiser] : plane.outline, COLOURS.green, `${COLOURS.green}40`),
      ...paths(snapshot.tick),
      ...lies(snapshot, view),
      agents(snapshot, "c", { color: COLOURS.grey, symbol: "square" }),
      agents(snapshot, "h", { color: COLOURS.blue, line: { color: "white", width: names.length > 60 ? 0 : 1 } }),
    ], { height: 560, margin: { l: 56, r: 10, t: 30, b: 46 }, showlegend: false, xaxis: axis(0), yaxis: { ...axis(1), scaleanchor: "x" } });
  }

  function halt() {
    clearInterval(timer);
    [timer, play.textContent] = [null, "Play"];
  }

  slider.max = plane.snapshots.length - 1;
  slider.addEventListener("input", draw);
  framing.addEventListener("change", () => { zoomed = null; draw(); });
  play.addEventListener("click", () => {
    if (timer) return halt();
    if (slider.value === slider.max) slider.value = 0;
    play.textContent = "Pause";
    timer = setInterval(() => { slider.stepUp(); draw(); if (slider.value === slider.max) halt(); }, 120);
  });
  return draw().then(() => {
    chart.on("plotly_relayout", (change) => {
      // Only a drag names the ends of a range one by one.
      const dragged = Object.keys(change).some((key) => key.endsWith("]"));
      zoomed = dragged ? [0, 1].map((end) => [chart.layout.xaxis.range[end], chart.layout.yaxis.range[end]]) : null;
      draw();
    });
  });
}
