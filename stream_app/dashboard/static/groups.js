// A grouped card's ranking: a bar for each group with its interval. A click chooses whose history is drawn.
import { chosenGroups, setGroups } from "./address.js";
import { TINTS } from "./charts.js";

const slots = new Map(); // name → the group that has each colour

// A group keeps its colour for as long as it is drawn.
export function withColours(card) {
  const labels = card.figures.map((figure) => figure.label);
  const held = TINTS.map((_, n) => labels.find((label) => label === slots.get(card.name)?.[n]));
  for (const label of labels.filter((each) => !held.includes(each))) held[held.indexOf(undefined)] = label;
  slots.set(card.name, held);
  return card.figures.map((figure) => ({ ...figure, slot: held.indexOf(figure.label) }));
}

function row({ group, numbers: [value, low, high], words, share, note }, top, slot) {
  const node = document.getElementById("group").content.firstElementChild.cloneNode(true);
  const percent = (number) => `${(100 * Math.min(number, top)) / top}%`;
  node.querySelector(".name").textContent = node.title = group;
  [node.querySelector(".value").textContent, node.querySelector(".interval").textContent] = words;
  Object.assign(node.querySelector(".caveat"), { textContent: note, hidden: !note });
  if (share) node.querySelector(".name").append(Object.assign(document.createElement("small"), { textContent: share }));
  node.querySelector(".track").hidden = node.querySelector(".interval").hidden = !words[1];
  node.querySelector(".bar").style.width = percent(value);
  Object.assign(node.querySelector(".whisker").style, { left: percent(low), right: `calc(100% - ${percent(high)})` });
  node.setAttribute("aria-pressed", slot >= 0);
  if (slot >= 0) node.style.setProperty("--tint", `var(--${TINTS[slot]})`);
  return node;
}

export function fillGroups(node, card, onChange) {
  const [list, search, clear] = [".ranking", "input", ".clear"].map((selector) => node.querySelector(selector));
  const top = Math.max(1, ...card.groups.map(({ numbers: [value, , high] }) => Math.min(high, 2 * value + 100)));
  const focused = list.contains(document.activeElement) && document.activeElement.title;
  const choose = (groups) => {
    setGroups(card.name, groups.slice(-TINTS.length));
    onChange();
  };
  const filter = () => {
    for (const each of list.children) each.hidden = !each.title.toLowerCase().includes(search.value.toLowerCase());
    node.querySelector(".no-match").hidden = [...list.children].some((each) => !each.hidden);
  };
  node.querySelector(".label").textContent = card.ranking;
  list.replaceChildren(...card.groups.map((each) => row(each, top, slots.get(card.name).indexOf(each.group))));
  list.onclick = ({ target }) => {
    const group = target.closest(".group")?.title;
    const before = chosenGroups().get(card.name) ?? card.figures.map((figure) => figure.label);
    if (group) choose(before.includes(group) ? before.filter((each) => each !== group) : [...before, group]);
  };
  clear.disabled = !card.figures.length;
  clear.onclick = () => choose([]);
  search.hidden = card.groups.length <= 10 && !search.value;
  search.placeholder = `Find among ${card.groups.length.toLocaleString("en")} groups`;
  search.oninput = filter;
  filter();
  [...list.children].find((each) => each.title === focused)?.focus({ preventScroll: true });
}
