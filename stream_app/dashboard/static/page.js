// Names come from a topic, so they enter the page only through textContent.
import { chosenGroups, rangeOf, setRange } from "./address.js";
import { drawBars, drawCurve, drawHistory, overlapPicture } from "./charts.js";
import { fillGroups, withColours } from "./groups.js";
import { fillNumbers, fillRetention } from "./tables.js";

const REFRESH_MS = 1500;
const STATES = { live: "Live", loading: "Loading", "no topic": "Waiting", away: "Kafka is away", gone: "Offline" };
STATES["no database"] = "The database is away";
const PARTS = ["only_a", "intersection", "only_b"];
const CLASSES = ["new", "returning"];
const shown = new Map(); // name → its element, and the data that it shows
let hasLoaded = false;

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
  node.id = `card-${card.name}`;
  Object.assign(part("h2 a"), { textContent: card.title || card.name, href: `#${encodeURIComponent(node.id)}` });
  setText(part(".streams"), card.streams.join(" + ") || (card.title && card.name));
  Object.assign(part(".download"), { href: `estimates.csv?${new URLSearchParams({ name: card.name })}`, download: `${card.name}.csv` });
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
  const drawn = isGrouped ? withColours(card) : fillLatest(part, card).map((figure, slot) => ({ ...figure, slot }));
  if (isGrouped) fillGroups(part(".groups"), card, refresh);
  part(".none-chosen").hidden = drawn.length > 0;
  part(".so-far").hidden = part(".windows .label").hidden = !card.window || !drawn.length;
  node.classList.toggle("running", Boolean(card.window));
  // A campaign is one long window, and has no history beside its curve.
  const hasHistory = drawn.length > 0 && (!card.window || card.extent[0] !== card.extent[1]);
  part(".windows").hidden = !hasHistory;
  part(".history").setAttribute("aria-label", `History of ${card.name}`);
  const hasLegend = isGrouped || drawn.length > 1;
  const inRange = hasHistory ? fillHistory(node, card, drawn, hasLegend) : [];
  part(".range").hidden = !hasHistory;
  part(".curve").setAttribute("aria-label", `The latest window of ${card.name}, so far`);
  if (card.window) drawCurve(part(".curve"), drawn, card.window, !hasHistory && hasLegend);
  fillBars(part(".frequency"), card.bars);
  const charts = [
    ["As of", card.window ? drawn.map((figure) => [figure.label, figure.curve]) : []],
    ["Window", inRange.map((figure) => [figure.label, figure.points])],
    ["Times", card.bars.map(({ label, rows }) => [label, rows])],
  ];
  fillNumbers(part(".numbers"), charts.filter(([, series]) => series.length));
}

// Returns the figures, with only their points in the chosen range of time.
function fillHistory(node, card, figures, hasLegend) {
  const [from, to] = rangeOf(card.name);
  const inputs = [...node.querySelectorAll(".range input")];
  const zoom = (...times) => {
    setRange(card.name, ...times);
    fill(node, shown.get(card.name).card);
  };
  const areDays = [...card.extent, from, to].every((time) => !time || time.endsWith(" 00:00:00"));
  inputs.forEach((input, n) => {
    if (input !== document.activeElement) {
      input.type = areDays ? "date" : "datetime-local";
      input.value = [from, to][n].replace(" ", "T").slice(0, areDays ? 10 : 19);
    }
    input.onchange = () => zoom(...inputs.map((each) => (each.value < "1970" ? "" : each.value)));
  });
  Object.assign(node.querySelector(".range button"), { hidden: !from && !to, onclick: () => zoom("", "") });
  const isInside = (row) => !row || (row[0] >= from && (!to || row[0] <= to));
  const inRange = figures.map((figure) => ({ ...figure, points: figure.points.filter(isInside) }));
  drawHistory(node.querySelector(".history"), inRange, [from || card.extent[0], to || card.extent[1]], hasLegend, zoom);
  return inRange;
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
  part(".headline .label").hidden = headline.label === card.title;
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
    entry.card = card;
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
  const choice = () => JSON.stringify(Object.fromEntries(chosenGroups()));
  const query = new URLSearchParams({ chosen: choice() });
  let data;
  try {
    data = await (await fetch(`page/data?${query}`, { signal: AbortSignal.timeout(10000) })).json();
  } catch {
    return showState("gone", "The dashboard's server does not answer. These are the last figures received.");
  }
  if (query.get("chosen") !== choice()) return; // the answer to a later choice is on its way
  showState(data.state, data.message);
  showCards(data.cards);
  if (!hasLoaded) [...shown.values()].find(({ node }) => node.querySelector("h2 a").hash === location.hash)?.node.scrollIntoView();
  hasLoaded ||= data.state !== "loading";
  const skipped = `Records of the topic that could not be shown: ${data.skipped}.`;
  setText(document.getElementById("skipped"), data.skipped ? skipped : "");
}

matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => {
  for (const entry of shown.values()) entry.data = null; // the charts hold the old colours
});
keepFresh();
