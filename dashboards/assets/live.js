"use strict";
const byId = (id) => document.getElementById(id);
const median = (values) => [...values].sort((a, b) => a - b)[values.length >> 1];

function add(parent, tag, attributes, text) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  if (text !== undefined) element.textContent = text;
  return parent.appendChild(element);
}

function drawCurve(key, { points: rows, since_s, clock }) {
  const svg = byId(key);
  const points = rows.filter((row) => row[key]).map((row) => [row.simulated_s - since_s, Math.log10(Math.abs(row[key]))]);
  svg.replaceChildren();
  if (!points.length) {
    add(svg, "text", { x: 170, y: 100, "font-size": 12, fill: "#5d6b7a", "text-anchor": "middle" }, "no value is known");
    return;
  }
  const low = Math.floor(Math.min(...points.map((p) => p[1])));
  const high = Math.max(Math.ceil(Math.max(...points.map((p) => p[1]))), low + 1);
  const end = points.at(-1)[0] || 1;
  const x = (time) => 42 + (290 * time) / end;
  const y = (power) => 176 - (166 * (power - low)) / (high - low);
  const label = { "font-size": 10, fill: "#5d6b7a", "text-anchor": "end" };
  for (let power = low; power <= high; power += Math.ceil((high - low) / 7)) {
    add(svg, "line", { x1: 42, x2: 332, y1: y(power), y2: y(power), stroke: "#dde3ea" });
    add(svg, "text", { ...label, x: 38, y: y(power) + 3 }, `1e${power}`);
  }
  add(svg, "text", { ...label, x: 46, y: 192 }, "0");
  add(svg, "text", { ...label, x: 332, y: 192 }, `${+end.toPrecision(3)} ${clock} seconds`);
  const path = points.map(([time, power]) => `${x(time)},${y(power)}`).join(" ");
  add(svg, "polyline", { points: path, fill: "none", stroke: "#1f6fb2", "stroke-width": 1.6 });
  if (points.length === 1) add(svg, "circle", { cx: x(points[0][0]), cy: y(points[0][1]), r: 3, fill: "#1f6fb2" });
}

function drawGraph({ regions, links }) {
  const svg = byId("graph");
  const edge = (pick, axis, side) => pick(...regions.map(({ disc }) => 100 * (disc[axis] + side * disc[2])));
  const [left, top] = [edge(Math.min, 0, -1) - 10, edge(Math.min, 1, -1) - 10];
  svg.setAttribute("viewBox", [left, top, edge(Math.max, 0, 1) + 10 - left, edge(Math.max, 1, 1) + 10 - top].join(" "));
  svg.replaceChildren();
  for (const { ends, lossy } of [...links].sort((a, b) => a.lossy - b.lossy)) {
    const [[x1, y1], [x2, y2]] = ends.map((index) => regions[index].disc.map((v) => 100 * v));
    const look = lossy > 0.01 ? { class: "lossy", stroke: "#c2402a", "stroke-width": 1 + 12 * lossy } : { stroke: "#aab6c3" };
    const line = add(svg, "line", { x1, y1, x2, y2, ...look });
    add(line, "title", {}, `${ends.map((k) => regions[k].label).join(" to ")}: ${(100 * lossy).toFixed(1)} % lost`);
  }
  const round = median(regions.map((region) => region.round));
  const computing = median(regions.map((region) => region.computing));
  for (const region of regions) {
    const [cx, cy, r] = region.disc.map((v) => 100 * v);
    const lags = round - region.round > Math.min(0.2 * round + 2, 20) || region.computing > 2 * computing;
    const disc = add(svg, "circle", { cx, cy, r: 0.8 * r, class: lags ? "lagging" : "", fill: lags ? "#f0a94b" : "#cfe3f4" });
    add(disc, "title", {}, `round ${region.round}, computing ${(100 * region.computing).toFixed(0)} % of the time`);
    add(svg, "text", { x: cx, y: cy + 5, "font-size": 14, "text-anchor": "middle", "pointer-events": "none" }, region.label);
  }
}

function showFacts(facts) {
  const tiles = facts.map((pair) => {
    const tile = document.createElement("div");
    tile.append(...["dt", "dd"].map((tag, k) => Object.assign(document.createElement(tag), { textContent: pair[k] })));
    return tile;
  });
  byId("facts").replaceChildren(...tiles);
}

function showProgress(state) {
  const last = state.points.at(-1) ?? {};
  Object.assign(byId("stage"), { hidden: !state.stage, textContent: state.stage });
  byId("round").textContent = median(state.regions.map((region) => region.round));
  byId("mismatch").textContent = `${last.max_mismatch_mva == null ? "–" : +last.max_mismatch_mva.toPrecision(3)} MVA`;
  byId("gap").textContent = `${last.gap_percent?.toFixed(4) ?? "–"} %`;
  byId("clock").textContent = `${state.clock} time${state.stage.startsWith("interval") ? " in the interval" : ""}`;
  byId("time").textContent = `${(state.simulated_s - state.since_s).toFixed(2)} s`;
}

let hasEnded = false;

function show(state) {
  if (hasEnded) return;
  hasEnded = state.ended;
  byId("note").textContent = state.note;
  if (state.verdict) {
    Object.assign(byId("verdict"), { hidden: false, textContent: state.verdict });
    byId("verdict").className = `verdict ${state.tone}`;
    byId("stage").textContent = state.stage ? `The curves are of ${state.stage}.` : "";
    showFacts(state.facts);
  }
  if (!state.regions) return;
  if (!state.verdict) showProgress(state);
  byId("run").textContent = state.run;
  for (const key of ["max_mismatch_mva", "max_residue", "gap_percent"]) drawCurve(key, state);
  drawGraph(state);
}

const ask = async (route) => show(await (await fetch(route)).json());

async function poll() {
  if (hasEnded) return;
  await ask("state").catch(() => {});
  setTimeout(poll, 400);
}

ask("end").catch(() => show({ ended: true, note: "the run is no longer there" }));
poll();
