// Sorts and searches the tables, names the points, and offers the pictures for download.
// A user's text only ever goes into textContent.
"use strict";
const LEAST_SEARCHED_ROWS = 12, REACH_PIXELS = 10, LONG_TEXT = 40;
const VERDICTS = ["good", "doubtful", "poor", "unknown"];

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

function cellOf(kind, value) {
  if (kind === "verdict" && VERDICTS.includes(value)) {
    return element("td", {}, element("span", { className: `badge ${value}` }, value));
  }
  if (kind !== "number" && kind !== "mz") {
    return element("td", { className: value.length > LONG_TEXT ? "long" : "" }, value);
  }
  let text = String(value ?? "–");
  if (typeof value === "number") {
    const size = Math.abs(value);
    if (kind === "mz") text = value.toFixed(4);
    else if (size >= 1e7 || (size && size < 1e-4)) text = value.toExponential(2);
    else if (size >= 100) text = value.toLocaleString("en");
  }
  return element("td", { className: "number" }, text);
}

// A number also matches each m/z that rounds to it or starts with it.
function matcher(columns, word) {
  const number = /^\d+(?:\.(\d*))?$/.exec(word);
  const lastDigit = number && 10 ** -(number[1] ?? "").length;
  return (row) => columns.some(({ kind, values }) => {
    if (kind !== "mz") return kind !== "number" && values[row].toLowerCase().includes(word);
    const excess = values[row] - word;
    return number && excess >= -lastDigit / 2 && excess < lastDigit;
  });
}

function sorter({ kind, values }, sign) {
  const infinities = { inf: Infinity, "-inf": -Infinity };
  const isText = kind !== "number" && kind !== "mz";
  const keys = values.map((value) => (isText ? value.toLowerCase() : infinities[value] ?? value));
  return (a, b) => (keys[a] === null) - (keys[b] === null)
    || sign * ((keys[a] > keys[b]) - (keys[a] < keys[b]));
}

function enliven(script) {
  const { columns, total, page } = JSON.parse(script.textContent);
  const box = script.previousElementSibling, table = box.firstElementChild;
  const order = columns[0].values.map((_, row) => row);
  const search = element("input", { type: "search", placeholder: "Search", ariaLabel: "Search" });
  const count = element("span");
  let first = 0;

  function show() {
    const words = search.value.toLowerCase().split(/\s+/).filter(Boolean);
    const tests = words.map((word) => matcher(columns, word));
    const rows = order.filter((row) => tests.every((test) => test(row)));
    first = Math.max(Math.min(first, Math.floor((rows.length - 1) / page) * page), 0);
    const shown = rows.slice(first, first + page);
    table.tBodies[0].replaceChildren(...shown.map((row) =>
      element("tr", {}, ...columns.map(({ kind, values }) => cellOf(kind, values[row])))));
    const written = (number) => number.toLocaleString("en");
    count.textContent = rows.length
      ? `${written(first + 1)}–${written(first + shown.length)} of ${written(rows.length)}.`
      : "No row matches.";
    if (order.length < total) {
      count.append(` This page holds the first ${written(order.length)} of ${written(total)} rows.`);
    }
  }

  function turner(label, name, pages) {
    return element("button", { ariaLabel: name, onclick() { first += pages * page; show(); } }, label);
  }

  const headings = [...table.tHead.rows[0].cells];
  headings.forEach((heading, k) => {
    heading.tabIndex = 0;
    heading.onkeydown = (event) => event.key === "Enter" && heading.click();
    heading.onclick = () => {
      const isRising = heading.ariaSort !== "ascending";
      for (const other of headings) other.ariaSort = null;
      heading.ariaSort = isRising ? "ascending" : "descending";
      order.sort(sorter(columns[k], isRising ? 1 : -1));
      first = 0;
      show();
    };
  });
  if (total < LEAST_SEARCHED_ROWS) return;
  search.oninput = () => { first = 0; show(); };
  const turners = total > page ? [turner("‹", "Previous page", -1), turner("›", "Next page", 1)] : [];
  box.before(element("div", { className: "tools" }, search, ...turners, count));
  if (script.nextElementSibling?.matches(".count")) script.nextElementSibling.remove();
  show();
}

function namePoints(image, points, tip) {
  image.onmouseleave = () => { tip.hidden = true; };
  image.onmousemove = ({ clientX, clientY }) => {
    const { left, top, width, height } = image.getBoundingClientRect();
    let least = REACH_PIXELS;
    tip.hidden = true;
    for (const [x, y, label] of points) {
      const distance = Math.hypot(left + x * width - clientX, top + y * height - clientY);
      if (distance < least) [least, tip.textContent, tip.hidden] = [distance, label, false];
    }
    Object.assign(tip.style, { left: `${clientX + 12}px`, top: `${clientY + 12}px` });
  };
}

const tip = document.body.appendChild(element("div", { className: "tip", hidden: true }));
document.querySelectorAll("script.rows").forEach(enliven);
document.querySelectorAll("figure").forEach((figure, k) => {
  const image = figure.querySelector("img"), points = figure.querySelector("script");
  const link = element("a", { href: image.src, download: `figure-${k + 1}.svg` }, "Download as SVG");
  figure.querySelector("figcaption").append(" ", link);
  if (points) namePoints(image, JSON.parse(points.textContent), tip);
});
for (const link of document.querySelectorAll("nav a")) {
  link.onclick = () => { document.querySelector(link.hash).open = true; };
}
