// The pictures: a history and a running curve, each with its band, bars, and an overlap.

const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
// Plotly reads markup in labels.
const asText = (text) => text.replace(/[&<>%]/g, (sign) => `&#${sign.charCodeAt(0)};`);

function traces(figure, rows, tint, isCurve) {
  const points = rows.map(([time, value, low, high, final, text, interval]) => {
    return { time, value, low, high, final: final || isCurve, words: `${text} (${interval})` };
  });
  const column = (some, key) => some.map((point) => point[key]);
  const finals = points.filter((point) => point.final);
  const band = { x: column(finals, "time"), mode: "lines", line: { width: 0 }, hoverinfo: "skip", showlegend: false };
  const dots = (some, suffix) => ({
    x: column(some, "time"),
    y: column(some, "value"),
    text: column(some, "words"),
    name: asText(figure.label.length > 24 ? `${figure.label.slice(0, 23)}…` : figure.label),
    hovertemplate: `${asText(figure.label)}${suffix}: %{text}<extra></extra>`,
  });
  const whiskers = (some) => ({
    array: some.map((point) => point.high - point.value),
    arrayminus: some.map((point) => point.value - point.low),
    color: tint,
    thickness: 1.5,
  });
  const running = points.filter((point) => !point.final);
  return [
    { ...band, y: column(finals, "low") },
    { ...band, y: column(finals, "high"), fill: "tonexty", fillcolor: `${tint}33` },
    {
      ...dots(finals, ""),
      mode: finals.length > 40 ? "lines" : "lines+markers",
      line: { color: tint, width: 2 },
      marker: { size: 5 },
      error_y: finals.length === 1 ? whiskers(finals) : {}, // one point has no band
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

// One point for each window.
export function drawHistory(node, figures) {
  const times = (figures[0]?.points ?? []).map(([time]) => time);
  const data = figures.flatMap((figure, n) => traces(figure, figure.points, colour(TINTS[n]), false));
  draw(node, data, times.length === 1 ? { tickvals: times, ticktext: times } : { nticks: 6 }, figures.length > 1);
}

// One point for each snapshot of the latest window, on an axis as long as that window.
export function drawCurve(node, figures, window, showlegend) {
  const data = figures.flatMap((figure, n) => traces(figure, figure.curve, colour(TINTS[n]), true));
  draw(node, data, { range: window, nticks: 6 }, showlegend);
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
    legend: { traceorder: "normal", orientation: "h", x: 1, xanchor: "right", y: 1, yanchor: "bottom" },
    hovermode: "x unified",
    hoverlabel: { bgcolor: colour("card"), font: { color: colour("text") } },
  };
  Plotly.react(node, data, layout, { displayModeBar: false, responsive: true });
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
