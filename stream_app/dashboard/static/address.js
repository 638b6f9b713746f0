// What the reader has chosen of each card lives in the page's address, as NAME.from, NAME.to and NAME.group.

const query = () => new URLSearchParams(location.search);

function change(edit) {
  const url = new URL(location);
  edit(url.searchParams);
  history.replaceState(null, "", url);
}

// Times of the card's own clock, such as "2026-03-02 06:00:00", or "" for no limit.
export function rangeOf(name) {
  return ["from", "to"].map((end) => wholeTime(query().get(`${name}.${end}`) ?? ""));
}

function wholeTime(text) {
  const [time] = text.replace("T", " ").match(/^\d{4}-\d\d-\d\d( \d\d(:\d\d){0,2})?/) ?? [""];
  return time && time + "0000-00-00 00:00:00".slice(time.length);
}

export function setRange(name, ...times) {
  change((params) => {
    ["from", "to"].forEach((end, n) => {
      const time = wholeTime(times[n]).replace(" 00:00:00", "").replace(" ", "T");
      if (time) params.set(`${name}.${end}`, time);
      else params.delete(`${name}.${end}`);
    });
  });
}

// By name, of the cards on which the reader has chosen. An empty value says that the choice is none.
export function chosenGroups() {
  const keys = [...query().keys()].filter((key) => key.endsWith(".group"));
  return new Map(keys.map((key) => [key.slice(0, -".group".length), query().getAll(key).filter(Boolean)]));
}

export function setGroups(name, groups) {
  change((params) => {
    params.delete(`${name}.group`);
    for (const group of groups.length ? groups : [""]) params.append(`${name}.group`, group);
  });
}
