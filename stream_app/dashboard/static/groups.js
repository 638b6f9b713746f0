// A grouped card's ranking: a bar for each group with its interval. A click chooses whose history is drawn.
import { TINTS } from "./charts.js";

export const chosen = new Map(); // name → its groups, once the reader has chosen

function row(card, [group, value, low, high, text, interval, share], top, onChange) {
  const node = document.getElementById("group").content.firstElementChild.cloneNode(true);
  const drawn = card.figures.map((figure) => figure.label);
  const percent = (number) => `${(100 * Math.min(number, top)) / top}%`;
  node.querySelector(".name").textContent = node.title = group;
  node.querySelector(".value").textContent = text;
  node.querySelector(".interval").textContent = interval;
  if (share) node.querySelector(".name").append(Object.assign(document.createElement("small"), { textContent: share }));
  node.querySelector(".bar").style.width = percent(value);
  Object.assign(node.querySelector(".whisker").style, { left: percent(low), right: `calc(100% - ${percent(high)})` });
  node.setAttribute("aria-pressed", drawn.includes(group));
  if (drawn.includes(group)) node.style.setProperty("--tint", `var(--${TINTS[drawn.indexOf(group)]})`);
  node.onclick = () => {
    const before = chosen.get(card.name) ?? drawn;
    const others = before.filter((each) => each !== group);
    chosen.set(card.name, others.length < before.length ? others : [...others, group].slice(-TINTS.length));
    onChange();
  };
  return node;
}

export function fillGroups(node, card, onChange) {
  const [list, search] = [node.querySelector(".ranking"), node.querySelector("input")];
  const top = Math.max(1, ...card.groups.map(([, value, , high]) => Math.min(high, 2 * value + 100)));
  const focused = list.contains(document.activeElement) && document.activeElement.title;
  const filter = () => {
    for (const each of list.children) each.hidden = !each.title.toLowerCase().includes(search.value.toLowerCase());
  };
  node.querySelector(".label").textContent = card.ranking;
  list.replaceChildren(...card.groups.map((group) => row(card, group, top, onChange)));
  search.hidden = card.groups.length <= 10;
  search.placeholder = `Find among ${card.groups.length.toLocaleString("en")} groups`;
  search.oninput = filter;
  filter();
  [...list.children].find((each) => each.title === focused)?.focus({ preventScroll: true });
}
