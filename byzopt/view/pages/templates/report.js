"use strict";
// Draws the report. Each run's own charts are drawn when it is first opened.

const all = (selector) => [...document.querySelectorAll(selector)];
let opened = 0;

const logarithmic = () => document.getElementById("log-ticks").checked;
const showStates = (part, run) => drawOverTime(part.querySelector(".states"), run.states, logarithmic());

function showErrors() {
  const hidden = all("[data-shows]:not(:checked)").map((box) => Number(box.dataset.shows));
  for (const trace of DATA.errors.data) trace.visible = !hidden.includes(trace.meta);
  return drawOverTime(document.getElementById("errors"), DATA.errors, logarithmic());
}

function showNetwork(part, run) {
  const counts = [...part.querySelectorAll(".delivery th.number")].map((head) => head.textContent);
  const nodes = run.nodes.map((name, i) => ({ name, role: run.roles[i], place: run.places[i], hint: run.roles[i] }));
  const arcs = run.arcs.map(([from, to, loss, ...numbers]) => ({
    from,
    to,
    look: !numbers[0] ? "idle" : loss >= 0.5 ? "severed" : loss > 0 ? "lossy" : "sound",
    hint: numbers[0] === null ? "Its receiver never updated." : numbers.map((n, i) => `${grouped(n)} ${counts[i]}`).join(", "),
  }));
  drawNetwork(part.querySelector(".network"), nodes, arcs);
}

async function openRun(number) {
  const [parts, run] = [all(".run"), DATA.runs[number]];
  parts.forEach((part, i) => { part.hidden = i !== number; });
  all("[data-opens]").forEach((tab, i) => tab.setAttribute("aria-pressed", i === number));
  opened = number;
  if (run.drawn) return run.states && showStates(parts[number], run);
  run.drawn = true;
  showNetwork(parts[number], run);
  await (run.plane ? showPlane(parts[number], run.plane, run.nodes) : showStates(parts[number], run));
  parts[number].classList.add("drawn");
}

for (const box of all("[data-shows], #log-ticks")) box.addEventListener("change", showErrors);
document.getElementById("log-ticks").addEventListener("change", () => openRun(opened));
all("[data-opens]").forEach((tab, number) => tab.addEventListener("click", () => openRun(number)));
showErrors().then(() => openRun(0));
