// The retention triangle: a row for each cohort, and a column for each later window.

function cell(row, tag, text) {
  return row.appendChild(Object.assign(document.createElement(tag), { textContent: text }));
}

export function fillRetention(node, cohorts) {
  const table = document.createElement("table");
  const head = table.createTHead().insertRow();
  const later = Math.max(...cohorts.map((cohort) => cohort.cells.length));
  for (const title of ["Cohort", "New", ...Array.from({ length: later }, (_, n) => `+${n + 1}`)]) cell(head, "th", title);
  const body = table.createTBody();
  for (const cohort of cohorts) {
    const row = body.insertRow();
    cell(row, "th", cohort.start).scope = "row";
    cell(row, "td", cohort.size + (cohort.is_early ? "*" : ""));
    for (const { share, words } of cohort.cells) {
      const each = Object.assign(cell(row, "td", share === null ? "?" : `${Math.round(100 * share)}%`), { title: words });
      each.style.background = `color-mix(in srgb, var(--both) ${Math.round(60 * share)}%, transparent)`;
    }
  }
  node.querySelector(".triangle").replaceChildren(table);
  node.querySelector(".caveat").hidden = !cohorts.some((cohort) => cohort.is_early);
}
