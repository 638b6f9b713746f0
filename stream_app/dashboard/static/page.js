// Names come from a topic, so they enter the page only through textContent.
import { drawHistory, overlapPicture } from "./charts.js";

const REFRESH_MS = 1500;
const STATES = { live: "Live", loading: "Loading", "no topic": "Waiting", away: "Kafka is away", gone: "Offline" };
const PARTS = ["only_a", "intersection", "only_b"];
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

function facts(card) {
  const [start, asOf] = [card.span.window_start, card.span.as_of].map((time) => new Date(time).toISOString());
  const length = start.slice(17, 19) + asOf.slice(17, 19) === "0000" ? 16 : 19;
  const from = start.slice(0, length).replace("T", " ");
  const to = asOf.slice(start.slice(0, 10) === asOf.slice(0, 10) ? 11 : 0, length).replace("T", " ");
  const epsilon = `ε = ${card.epsilon}${card.streams.length ? " in all" : ""}`.replaceAll(" ", "\u00a0");
  return `${card.window} window · ${from} to ${to} · ${epsilon}`;
}

function fill(node, card) {
  const part = (selector) => node.querySelector(selector);
  part("h2").textContent = card.name;
  setText(part(".streams"), card.streams.join(" + "));
  setText(part(".notice"), card.notices.join(" "));
  setText(part(".pill"), card.figures ? (card.final ? "Final" : "Running") : "");
  part(".pill").classList.toggle("good", Boolean(card.final));
  setText(part(".facts"), card.figures ? facts(card) : "");
  part(".body").hidden = !card.figures;
  node.classList.toggle("merge", card.streams.length > 0);
  if (!card.figures) return;
  const [headline] = card.figures;
  const parts = card.figures.slice(1).filter((figure) => PARTS.includes(figure.quantity));
  part(".headline").replaceChildren(figureBlock(headline, true));
  part(".parts").replaceChildren(...parts.map((figure) => figureBlock(figure, false)));
  part(".overlap").replaceChildren(...(parts.length === 3 ? [overlapPicture(parts)] : []));
  part(".chart").setAttribute("aria-label", `History of ${card.name}`);
  drawHistory(part(".chart"), [headline, ...parts.filter((figure) => figure.quantity === "intersection")]);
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

async function refresh() {
  setTimeout(refresh, REFRESH_MS * Math.max(1, shown.size / 20));
  let data;
  try {
    data = await (await fetch("page/data", { signal: AbortSignal.timeout(10000) })).json();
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
refresh();
