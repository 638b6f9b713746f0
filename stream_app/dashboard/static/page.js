// Names come from a topic, so they enter the page only through textContent.
import { drawBars, drawCurve, drawHistory, overlapPicture } from "./charts.js";
import { chosen, fillGroups } from "./groups.js";
import { fillRetention } from "./retention.js";

const REFRESH_MS = 1500;
const STATES = { live: "Live", loading: "Loading", "no topic": "Waiting", away: "Kafka is away", gone: "Offline" };
const PARTS = ["only_a", "intersection", "only_b"];
const CLASSES = ["new", "returning"];
const shown = new Map(); // name → its element, and the data that it shows

function element(tag, className, text) {
  return Object.assign(document.createElement(tag), { className, textContent: text });
}

function setText(node, text) {
  node.textContent = text;
  node.hidden = !text;
}

function figureBlock(figure, withConfidence) {
  const block = element("div", `figure ${PARTS.includes(figure.quantity) ? figure.quantity : ""}`, "");
  const interval = withConfidence ? `${figure.confidence} interval: ${figure.interval}` : figure.interval;
  block.append(element("span", "label", figure.label), element("strong", "value", figure.text));
  block.append(element("span", "interval", interval));
  if (figure.caveat) block.append(element("span", "caveat", figure.caveat));
  return block;
}

function fill(node, card) {
  const part = (selector) => node.querySelector(selector);
  part("h2").textContent = card.name;
  setText(part(".streams"), card.streams.join(" + "));
  setText(part(".notice"), card.notice);
  setText(part(".pill"), card.figures ? (card.final ? "Final" : "Running") : "");
  part(".pill").classList.toggle("good", Boolean(card.final));
  setText(part(".facts"), card.facts ?? "");
  setText(part(".notes"), (card.notes ?? []).join(" "));
  part(".body").hidden = !card.figures;
  const isGrouped = card.groups?.length > 0;
  const hasCohorts = card.retention?.length > 0;
  const hasBars = card.bars?.length > 0;
  node.classList.toggle("wide", card.streams.length > 0 || isGrouped || hasCohorts || hasBars || Boolean(card.window));
  if (!card.figures) return;
  part(".latest").hidden = isGrouped;
  part(".groups").hidden = !isGrouped;
  part(".retention").hidden = !hasCohorts;
  if (hasCohorts) fillRetention(part(".retention"), card.retention);
  const drawn = isGrouped ? card.figures : fillLatest(part, card);
  if (isGrouped) fillGroups(part(".groups"), card, refresh);
  part(".so-far").hidden = part(".windows .label").hidden = !card.window;
  node.classList.toggle("running", Boolean(card.window));
  // A campaign is one long window, and has no history beside its curve.
  const hasHistory = !card.window || drawn.some((figure) => figure.points.length > 1);
  part(".windows").hidden = !hasHistory;
  part(".history").setAttribute("aria-label", `History of ${card.name}`);
  if (hasHistory) drawHistory(part(".history"), drawn);
  part(".curve").setAttribute("aria-label", `The latest window of ${card.name}, so far`);
  if (card.window) drawCurve(part(".curve"), drawn, card.window, !hasHistory && drawn.length > 1);
  fillBars(part(".frequency"), card.bars);
}

function fillBars(node, charts) {
  node.hidden = !charts.length;
  while (node.children.length > charts.length) {
    Plotly.purge(node.lastChild.lastChild);
    node.lastChild.remove();
  }
  while (node.children.length < charts.length) {
    node.appendChild(element("div", "", "")).append(element("span", "label", ""), element("div", "chart", ""));
  }
  charts.forEach(({ label, rows }, number) => {
    const [title, chart] = node.children[number].children;
    Object.assign(chart, { role: "img", ariaLabel: (title.textContent = label) });
    drawBars(chart, rows, number);
  });
}

// Returns the figures to draw.
function fillLatest(part, card) {
  const [headline] = card.figures;
  const parts = card.figures.slice(1);
  const overlap = parts.filter((figure) => PARTS.includes(figure.quantity));
  part(".headline").replaceChildren(figureBlock(headline, true));
  if (card.reach) part(".headline .figure").append(element("span", "interval reach", card.reach));
  part(".parts").replaceChildren(...parts.map((figure) => figureBlock(figure, false)));
  part(".overlap").replaceChildren(...(overlap.length === 3 ? [overlapPicture(overlap)] : []));
  return [headline, ...parts.filter((figure) => ["intersection", ...CLASSES].includes(figure.quantity))];
}

function showCards(cards) {
  const names = new Set(cards.map((card) => card.name));
  for (const [name, { node }] of shown) {
    if (!names.has(name) && shown.delete(name)) node.remove();
  }
  for (const { name } of cards.filter((card) => !shown.has(card.name))) {
    const node = document.getElementById("card").content.firstElementChild.cloneNode(true);
    shown.set(name, { node: document.getElementById("cards").appendChild(node) });
  }
  for (const card of cards) {
    const entry = shown.get(card.name);
    const data = JSON.stringify(card);
    if (entry.data !== data) fill(entry.node, card);
    entry.data = data;
  }
}

function showState(state, message) {
  const pill = document.getElementById("state");
  pill.textContent = STATES[state];
  pill.classList.toggle("good", state === "live");
  setText(document.getElementById("message"), message);
}

function keepFresh() {
  setTimeout(keepFresh, REFRESH_MS * Math.max(1, shown.size / 20));
  refresh();
}

async function refresh() {
  const query = new URLSearchParams({ chosen: JSON.stringify(Object.fromEntries(chosen)) });
  let data;
  try {
    data = await (await fetch(`page/data?${query}`, { signal: AbortSignal.timeout(10000) })).json();
  } catch {
    return showState("gone", "The dashboard's server does not answer. These are the last figures received.");
  }
  showState(data.state, data.message);
  showCards(data.cards);
  const skipped = `Records of the topic that could not be shown: ${data.skipped}.`;
  setText(document.getElementById("skipped"), data.skipped ? skipped : "");
}

matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => {
  for (const entry of shown.values()) entry.data = null; // the charts hold the old colours
});
keepFresh();
