"use strict";
// What both pages use. Users' text enters a page only as a text node, or through `plain`.

const DATA = JSON.parse(document.getElementById("data").textContent);
const COLOURS = Object.fromEntries(
  ["blue", "vermilion", "green", "sky", "ink", "grey", "grid"].map((name) => [
    name,
    getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim(),
  ]),
);

const grouped = (count) => count.toLocaleString("en");

// Plotly reads tags and entities in its text.
const plain = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

function fillTable(table, heads, rows) {
  table.replaceChildren();
  [heads, ...rows].forEach((texts, number) => {
    const row = table.insertRow();
    for (const text of texts) row.appendChild(document.createElement(number ? "td" : "th")).append(text);
  });
}

function drawChart(element, data, layout) {
  const font = { family: getComputedStyle(document.body).fontFamily, size: 13, color: COLOURS.ink };
  return Plotly.react(element, data, { font, ...layout }, {
    responsive: true,
    displaylogo: false,
    showTips: false,
    typesetMath: false,
    doubleClick: "reset",
    // Named one by one, so that no version of the library adds a button that sends the data away.
    modeBarButtons: [["toImage", "zoom2d", "pan2d", "resetScale2d"]],
    toImageButtonOptions: { format: "svg", filename: "byzopt" },
  });
}

// A chart from charts.py.
function drawOverTime(element, chart, logarithmic = false) {
  const layout = structuredClone(chart.layout);
  const [first, last] = logarithmic ? [chart.first, Math.max(chart.last, 2 * chart.first)].map(Math.log10) : [0, chart.last];
  layout.xaxis.type = logarithmic ? "log" : "linear";
  layout.xaxis.range = [first - 0.005 * (last - first), last + 0.005 * (last - first)];
  if (logarithmic ? last - first > 1 : last < 8 * chart.first) layout.xaxis.dtick = logarithmic ? 1 : chart.first;
  layout.uirevision = layout.xaxis.type;
  return drawChart(element, chart.data, layout);
}
