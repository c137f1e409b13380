// The sample sheet. A row is its file's number, that file's name, and a text for each column.
const FIRST_CELL = 2;

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

export default {
  render({ model, el }) {
    const grid = element("table");
    let rows = [], anchor = 0, at = { row: 0, column: 1 };
    const input = (row, column) => grid.tBodies[0].rows[row]?.cells[column + 1]?.firstChild;
    const span = () => [Math.min(anchor, at.row), Math.max(anchor, at.row)];
    const isLocked = (column) => column === 0 && model.get("names_are_fixed");

    function send() {
      model.set("rows", structuredClone(rows));
      model.save_changes();
    }

    function highlight() {
      const [first, last] = span();
      for (const cell of grid.querySelectorAll(".ms-chosen")) cell.classList.remove("ms-chosen");
      for (let row = first; row <= last; row++) input(row, at.column)?.classList.add("ms-chosen");
    }

    function go(row, column, keepsAnchor) {
      const kept = anchor;
      input(row, column)?.focus();
      input(row, column)?.select();
      if (keepsAnchor) anchor = kept;
      highlight();
    }

    function draw() {
      const headings = ["file", ...model.get("columns")].map((name) => element("th", {}, name));
      const lines = rows.map(([, file, ...cells], row) => element("tr", {},
        element("td", { title: file }, file),
        ...cells.map((value, column) => element("td", {}, element("input", {
          type: "text",
          value,
          readOnly: isLocked(column),
          ariaLabel: `${model.get("columns")[column]} of ${file}`,
          onfocus() { [at, anchor] = [{ row, column }, row]; highlight(); },
          oninput() { rows[row][FIRST_CELL + column] = this.value; },
          onchange: send,
          onmousedown(event) {
            if (!event.shiftKey) return;
            event.preventDefault();
            go(row, column, true);
          },
        })))));
      grid.replaceChildren(
        element("thead", {}, element("tr", {}, ...headings)), element("tbody", {}, ...lines));
    }

    function change(edit) {
      edit();
      const { row, column } = at, kept = anchor;
      draw();
      go(row, column);
      anchor = kept;
      highlight();
      send();
    }

    // Into the chosen cells; or, from one cell, into the empty ones below it.
    function fillDown() {
      const cell = FIRST_CELL + at.column;
      let [first, last] = span();
      if (first === last) while (rows[last + 1]?.[cell] === "") last++;
      if (isLocked(at.column)) return;
      for (let row = first + 1; row <= last; row++) rows[row][cell] = rows[first][cell];
    }

    function move(by) {
      const [first, last] = span();
      if (first + by < 0 || last + by >= rows.length) return;
      rows.splice(first + by, 0, ...rows.splice(first, last - first + 1));
      anchor += by;
      at = { ...at, row: at.row + by };
    }

    function sort() {
      const cell = FIRST_CELL + at.column;
      rows.sort((a, b) => a[cell].localeCompare(b[cell], "en", { numeric: true }));
    }

    grid.onpaste = (event) => {
      const lines = event.clipboardData.getData("text").replace(/(\r?\n)+$/, "").split(/\r?\n/);
      let block = lines.map((line) => line.split("\t"));
      const [first, last] = span();
      if (block.flat().length === 1 && first === last) return;
      event.preventDefault();
      if (block.length === 1) block = Array(last - first + 1).fill(block[0]);
      const width = model.get("columns").length;
      if (first + block.length > rows.length || at.column + block[0].length > width) {
        model.send({ type: "too large", rows: block.length, columns: block[0].length });
        return;
      }
      change(() => block.forEach((cells, down) => cells.forEach((text, across) => {
        const column = at.column + across;
        if (!isLocked(column) && column < width) rows[first + down][FIRST_CELL + column] = text;
      })));
    };
    grid.onkeydown = (event) => {
      const by = { ArrowDown: 1, Enter: 1, ArrowUp: -1 }[event.key];
      if (event.key === "d" && (event.ctrlKey || event.metaKey)) change(fillDown);
      else if (by && event.altKey) change(() => move(by));
      else if (by) { send(); go(at.row + by, at.column, event.shiftKey); }
      else return;
      event.preventDefault();
    };

    function receive() {
      const width = FIRST_CELL + model.get("columns").length;
      const isDrawn = JSON.stringify(rows) === JSON.stringify(model.get("rows"));
      // Drawing again would take the cursor out of the cell being typed in.
      if (isDrawn || model.get("rows").some((row) => row.length !== width)) return;
      rows = structuredClone(model.get("rows"));
      draw();
    }

    const tools = [
      ["Fill down", "Ctrl+D. Shift+click chooses several cells.", fillDown],
      ["Move up", "Alt+↑", () => move(-1)],
      ["Move down", "Alt+↓", () => move(1)],
      ["Sort by this column", "The rows' order is the run order.", sort],
    ].map(([label, title, edit]) => element("button", {
      className: "jupyter-button widget-button", title, onclick: () => rows.length && change(edit),
    }, label));
    const hint = element("span", { className: "ms-hint" }, "You can paste cells from Excel.");
    el.classList.add("ms-sheet", "mathjax_ignore");
    el.append(element("div", { className: "ms-tools" }, ...tools, hint), element("div", {}, grid));
    model.on("change:rows", receive);
    model.on("change:columns", () => { rows = []; receive(); });
    receive();
  },
};
