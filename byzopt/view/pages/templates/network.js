"use strict";
// A graph in SVG. Nodes are {name, role, place, hint, ringed}, and arcs {from, to, look, hint}.

function shape(parent, tag, attributes = {}, text = "") {
  const made = parent.appendChild(document.createElementNS("http://www.w3.org/2000/svg", tag));
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.textContent = text;
  return made;
}

function outlineOf(role, r) {
  if (role === "byzantine") return `M0 ${-1.3 * r}L${1.3 * r} 0L0 ${1.3 * r}L${-1.3 * r} 0Z`;
  if (role === "crashed") return `M${-0.9 * r} ${-0.9 * r}h${1.8 * r}v${1.8 * r}h${-1.8 * r}Z`;
  return `M${-r} 0a${r} ${r} 0 1 0 ${2 * r} 0a${r} ${r} 0 1 0 ${-2 * r} 0`;
}

// Each arc keeps to its own side, so that the two between a pair of nodes lie apart.
function drawArc(group, [x0, y0], [x1, y1], radius, headSize) {
  const length = Math.hypot(x1 - x0, y1 - y0) || 1;
  const [ux, uy] = [(x1 - x0) / length, (y1 - y0) / length];
  const side = radius * 0.3;
  const at = (along, across) => `${(x0 + ux * along - uy * across).toFixed(1)} ${(y0 + uy * along + ux * across).toFixed(1)}`;
  const gap = Math.min(radius * 1.35, length / 3);
  const [tip, head] = [length - gap, Math.min(radius * headSize, gap)];
  const d = `M${at(gap, side)}Q${at(length / 2, side * 1.4)} ${at(tip - head, side)}`;
  shape(group, "path", { class: "shaft", d });
  if (!headSize) return;
  const barb = (sign) => at(tip - head, side + sign * head * 0.36);
  shape(group, "path", { class: "head", d: `M${at(tip, side)}L${barb(1)}L${barb(-1)}Z` });
  shape(group, "path", { class: "reach", d });
}

// Returns the elements of the nodes and of the arcs, in the order given.
function drawNetwork(svg, nodes, arcs) {
  const radius = Math.max(2.5, Math.min(19, 75 / Math.sqrt(nodes.length)));
  const inside = nodes.every((node) => node.name.length <= 3);
  const reach = inside || nodes.length > 60 ? 270 : 235;
  const places = nodes.map(({ place }) => [place[0] * reach, -place[1] * reach]);
  svg.replaceChildren();
  svg.setAttribute("viewBox", "-300 -300 600 600");
  svg.style.setProperty("--width", Math.max(0.25, Math.min(1.4, 14 / Math.sqrt(arcs.length || 1))));
  // Where many arcs end at a node, large heads would run together.
  const headSize = arcs.length > 1500 ? 0 : arcs.length > 400 ? 0.3 : 0.55;
  const layers = Object.fromEntries(["idle", "sound", "lossy", "severed"].map((look) => [look, shape(svg, "g")]));
  const arcElements = arcs.map((arc) => {
    const group = shape(layers[arc.look], "g", { class: `arc ${arc.look}`, "data-arc": `${arc.from} ${arc.to}` });
    drawArc(group, places[arc.from], places[arc.to], radius, headSize);
    shape(group, "title", {}, `${nodes[arc.from].name} → ${nodes[arc.to].name}\n${arc.hint}`);
    return group;
  });
  const nodeElements = nodes.map((node, number) => {
    const group = shape(svg, "g", { class: `node ${node.role}`, "data-node": number });
    group.setAttribute("transform", `translate(${places[number]})`);
    shape(group, "path", { d: outlineOf(node.role, radius) });
    if (node.ringed) shape(group, "circle", { class: "ring", r: radius + 2.5 });
    shape(group, "title", {}, `${node.name}\n${node.hint}`);
    if (nodes.length > 60) return group;
    const name = node.name.length > 18 ? `${node.name.slice(0, 8)}…${node.name.slice(-8)}` : node.name;
    const y = (radius * 1.3 + 8) * (places[number][1] < 0 ? -1 : 1);
    const look = inside ? { "font-size": radius * (name.length < 3 ? 0.85 : 0.68) } : { "font-size": nodes.length > 20 ? 10 : 13, y, class: "outside" };
    shape(group, "text", look, name);
    return group;
  });
  return [nodeElements, arcElements];
}
