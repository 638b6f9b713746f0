// The pictures: a history and a running curve, each with its band, bars, and an overlap.

const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
const ticksOf = (node) => (node.offsetWidth < 400 ? 3 : 6);
// Plotly reads markup in labels.
const asText = (text) => text.replace(/[&<>%]/g, (sign) => `&#${sign.charCodeAt(0)};`);

// A row is null where figures are missing. A line and its band are drawn in the stretches between.
function traces(figure, rows, isCurve) {
  const tint = colour(TINTS[figure.slot]);
  const [stretches, running] = [[[]], []];
  for (const row of rows) {
    const [time, value, low, high, final, text, interval] = row ?? [];
    const point = { time, value, low, high, words: `${text} (${interval})` };
    if (row && (final || isCurve)) stretches.at(-1).push(point);
    else if (stretches.at(-1).length) stretches.push([]);
    if (row && !final && !isCurve) running.push(point);
  }
  const joined = (lists) => lists.filter((list) => list.length).flatMap((list, n) => (n ? [{}, ...list] : list));
  const column = (some, key) => some.map((point) => point[key] ?? null);
  const outline = (some) => [...some.map((p) => ({ ...p, y: p.high })), ...some.map((p) => ({ ...p, y: p.low })).reverse()];
  const [finals, band] = [joined(stretches), joined(stretches.map(outline))];
  const lone = new Set(stretches.filter((some) => some.length === 1).flat()); // one point has no band
  const dots = (some, suffix) => ({
    x: column(some, "time"),
    y: column(some, "value"),
    text: column(some, "words"),
    name: asText(figure.label.length > 24 ? `${figure.label.slice(0, 23)}…` : figure.label),
    hovertemplate: `${asText(figure.label)}${suffix}: %{text}<extra></extra>`,
  });
  const whiskers = (some) => ({
    array: some.map((point) => (point ? point.high - point.value : null)),
    arrayminus: some.map((point) => (point ? point.value - point.low : null)),
    color: tint,
    thickness: 1.5,
  });
  const unnamed = { mode: "lines", line: { width: 0 }, hoverinfo: "skip", showlegend: false };
  return [
    { ...unnamed, x: column(band, "time"), y: column(band, "y"), fill: "toself", fillcolor: `${tint}33` },
    {
      ...dots(finals, ""),
      mode: finals.length > 40 && !lone.size ? "lines" : "lines+markers",
      line: { color: tint, width: 2 },
      marker: { size: finals.length > 40 ? 3 : 5 },
      error_y: lone.size ? whiskers(finals.map((point) => lone.has(point) && point)) : {},
    },
    {
      ...dots(running, ", so far"),
      mode: "markers",
      showlegend: finals.length === 0,
      marker: { color: tint, size: 8, symbol: "circle-open", line: { width: 2 } },
      error_y: whiskers(running),
    },
  ];
}

export const TINTS = ["accent", "both", "b", "rose", "violet", "muted"];

// One point for each window. The axis spans the whole card, also where these figures are missing.
export function drawHistory(node, figures, extent, showlegend, onZoom) {
  const data = figures.flatMap((figure) => traces(figure, figure.points, false));
  data.push({ x: extent, y: [0, 0], mode: "lines", opacity: 0, hoverinfo: "skip", showlegend: false });
  const times = [...new Set([extent[0], ...figures.flatMap((f) => f.points.flatMap((row) => row?.[0] ?? [])), extent[1]])];
  const areDays = times.every((time) => time.endsWith(" 00:00:00"));
  const ticks = areDays ? { hoverformat: "%a %Y-%m-%d", tickformat: "%b %-d\n%Y" } : {};
  if (areDays && Date.parse(extent[1].slice(0, 10)) - Date.parse(extent[0].slice(0, 10)) < 6 * 864e5) ticks.dtick = 864e5;
  const single = { tickvals: times, ticktext: times.map((time) => time.replace(" 00:00:00", "")) };
  const isNew = !node.on;
  draw(node, data, { ...(times.length === 1 ? single : { nticks: ticksOf(node), ...ticks }), fixedrange: false }, showlegend);
  if (isNew) {
    node.on("plotly_relayout", (change) => {
      if (change["xaxis.range[0]"]) onZoom(...[0, 1].map((n) => change[`xaxis.range[${n}]`]));
    });
    node.on("plotly_doubleclick", () => onZoom("", ""));
  }
}

// One point for each snapshot of the latest window, on an axis as long as that window.
export function drawCurve(node, figures, window, showlegend) {
  draw(node, figures.flatMap((figure) => traces(figure, figure.curve, true)), { range: window, nticks: ticksOf(node) }, showlegend);
}

// One bar for each row, with its interval.
export function drawBars(node, rows, number) {
  const column = (pick) => rows.map(pick);
  const bars = {
    type: "bar",
    x: column(([label]) => label),
    y: column(([, value]) => value),
    hovertext: column(([, , , , text, interval]) => `${text} (${interval})`),
    hovertemplate: "%{hovertext}<extra></extra>",
    marker: { color: colour(TINTS[number]) },
    error_y: {
      array: column(([, value, , high]) => high - value),
      arrayminus: column(([, value, low]) => value - low),
      color: colour("text"),
      thickness: 1,
    },
  };
  draw(node, [bars], { type: "category" }, false);
}

function draw(node, data, ticks, showlegend) {
  const axis = { gridcolor: colour("line"), zeroline: false, fixedrange: true, automargin: true };
  const layout = {
    margin: { l: 8, r: 8, t: 8, b: 8 },
    paper_bgcolor: "rgba(0,0,0,0)",
    plot_bgcolor: "rgba(0,0,0,0)",
    font: { color: colour("muted"), family: getComputedStyle(node).fontFamily, size: 12 },
    xaxis: { ...axis, type: "date", ...ticks, showgrid: false, tickangle: 0 },
    yaxis: { ...axis, rangemode: "tozero", nticks: 5, ticksuffix: " " },
    showlegend,
    legend: { traceorder: "normal", orientation: "h", x: 1, xanchor: "right", y: 1, yanchor: "bottom", itemclick: false, itemdoubleclick: false },
    hovermode: "x unified",
    // A finger must scroll the page.
    dragmode: ticks.fixedrange === false && !matchMedia("(any-pointer: coarse)").matches && "zoom",
    hoverlabel: { bgcolor: colour("card"), font: { color: colour("text") } },
  };
  Plotly.react(node, data, layout, { displayModeBar: false, showTips: false, showAxisDragHandles: false, responsive: true });
  if (node.offsetParent) Plotly.Plots.resize(node); // a neighbour may have come or gone
}

function lensArea(r, s, distance) {
  const sector = (a, b) => {
    const angle = Math.acos(Math.max(-1, Math.min(1, (distance ** 2 + a * a - b * b) / (2 * distance * a))));
    return a * a * (angle - Math.sin(2 * angle) / 2);
  };
  return sector(r, s) + sector(s, r);
}

// Two circles whose areas, and shared area, are in proportion to the counts.
export function overlapPicture(parts) {
  const total = parts.reduce((sum, part) => sum + part.value, 0) || 1;
  const [onlyA, both, onlyB] = parts.map((part) => part.value / total);
  const [r, s] = [onlyA + both, onlyB + both].map((area) => Math.max(Math.sqrt(area / Math.PI), 0.01));
  let [near, far] = [Math.abs(r - s), r + s];
  for (let step = 0; step < 30; step++) {
    const middle = (near + far) / 2;
    [near, far] = lensArea(r, s, middle) > both ? [middle, far] : [near, middle];
  }
  const shape = (tag, attributes) => {
    const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
    for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
    return node;
  };
  const [left, right, top] = [Math.min(-r, far - s), Math.max(r, far + s), Math.max(r, s)];
  const label = parts.map((part) => `${part.label}: ${part.text}`).join(", ");
  const picture = shape("svg", { viewBox: `${left} ${-top} ${right - left} ${2 * top}`, role: "img", "aria-label": label });
  const clip = shape("clipPath", { id: `clip-${Math.random().toString(36).slice(2)}` });
  clip.append(shape("circle", { r }));
  picture.append(clip, shape("circle", { r, class: "only_a" }), shape("circle", { cx: far, r: s, class: "only_b" }));
  picture.append(shape("circle", { cx: far, r: s, class: "intersection", "clip-path": `url(#${clip.id})` }));
  return picture;
}
