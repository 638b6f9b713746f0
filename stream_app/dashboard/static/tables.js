// Figures as tables, which touch, a keyboard and a screen reader can all read.

function cell(row, tag, text) {
  return row.appendChild(Object.assign(document.createElement(tag), { textContent: text }));
}

function tableOf(titles) {
  const table = document.createElement("table");
  const head = table.createTHead().insertRow();
  for (const title of titles) cell(head, "th", title).scope = "col";
  table.createTBody();
  return table;
}

function rowOf(table, name) {
  const row = table.tBodies[0].insertRow();
  cell(row, "th", name).scope = "row";
  return row;
}

// The retention triangle: a row for each cohort, and a column for each later window.
export function fillRetention(node, cohorts) {
  const toggle = node.querySelector("input");
  const later = Math.max(...cohorts.map((cohort) => cohort.cells.length));
  const table = tableOf(["Cohort", "New", ...Array.from({ length: later }, (_, n) => `+${n + 1}`)]);
  for (const cohort of cohorts) {
    const row = rowOf(table, cohort.start);
    cell(row, "td", cohort.size + (cohort.is_early ? "*" : ""));
    for (const { share, count, words } of cohort.cells) {
      const text = toggle.checked ? count : share === null ? "?" : `${Math.round(100 * share)}%`;
      const each = Object.assign(cell(row, "td", text), { title: words });
      each.style.background = `color-mix(in srgb, var(--both) ${Math.round(60 * share)}%, transparent)`;
    }
  }
  node.querySelector(".triangle").replaceChildren(table);
  node.querySelector(".caveat").hidden = !cohorts.some((cohort) => cohort.is_early);
  toggle.onchange = () => fillRetention(node, cohorts);
}

// What the charts draw. Each is a title and its series, and a series is a label and rows that end in their words.
export function fillNumbers(details, charts) {
  details.ontoggle = () => fillNumbers(details, charts);
  const tables = (details.open ? charts : []).map(([title, series]) => {
    const table = tableOf([title, ...series.map(([label]) => label)]);
    const columns = series.map(([, rows]) => new Map(rows.filter(Boolean).map((row) => [row[0], row.slice(-2)])));
    const keys = [...new Set(columns.flatMap((column) => [...column.keys()]))];
    for (const key of keys.sort((a, b) => a.localeCompare(b, "en", { numeric: true }))) {
      const row = rowOf(table, key.replace(" 00:00:00", ""));
      for (const words of columns.map((column) => column.get(key))) cell(row, "td", words ? `${words[0]} (${words[1]})` : "");
    }
    return table;
  });
  details.querySelector("div").replaceChildren(...tables);
}
