// A DataTables table that asks the kernel for each page. A user's text is always escaped.
const SEARCH_DELAY_MS = 60;
const CALLED = "q<=0.05";

// The library comes from the kernel, once for the whole page.
function library(model) {
  return globalThis.msalignDataTables ?? new Promise((resolve) => {
    model.on("msg:custom", (message, buffers) => {
      if (message.type !== "library") return;
      const blob = new Blob(buffers, { type: "text/javascript" });
      resolve(globalThis.msalignDataTables ??= import(URL.createObjectURL(blob)));
    });
    model.send({ type: "library" });
  });
}

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

function show(model, el, { jQuery }) {
  const DataTable = jQuery.fn.dataTable;
  const view = Math.random();
  const onlyCalled = element("input", { type: "checkbox" });
  const search = element("input", {
    type: "search", ariaLabel: "Search", placeholder: "Gene, sequence, m/z, or q < 0.01",
  });
  let table, answer, timer, names = [], pick = null;

  function choose(index) {
    if (names[index] === undefined) return;
    model.set("selected", names[index]);
    model.save_changes();
  }

  function highlight() {
    el.querySelectorAll("tbody tr").forEach((row, index) => {
      row.ariaSelected = String(names[index] === model.get("selected"));
    });
  }

  function step(by) {
    const index = names.indexOf(model.get("selected")) + by;
    const { page, pages } = table.page.info();
    if (index >= 0 && index < names.length) return choose(index);
    if (page + by < 0 || page + by >= pages) return choose(0);
    pick = by > 0 ? 0 : table.page.len() - 1;
    table.page(page + by).draw("page");
  }

  function build() {
    table?.destroy();
    const columns = model.get("columns");
    const titles = columns.map(({ heading, meaning }) =>
      element("th", {}, meaning ? element("abbr", { title: meaning }, heading) : heading));
    const grid = element("table", { tabIndex: 0, ariaLabel: "Results" },
      element("thead", {}, element("tr", {}, ...titles)));
    el.replaceChildren(grid);
    if (!columns.length) return;
    const filter = element("label", {}, onlyCalled, " Only q ≤ 0.05");
    filter.hidden = !columns.some(({ name }) => name === "q_value");
    table = new DataTable(grid, {
      serverSide: true,
      ajax({ draw, start, length, order: [sorted] }, callback) {
        answer = callback;
        const words = `${search.value} ${onlyCalled.checked && !filter.hidden ? CALLED : ""}`;
        const by = sorted?.dir ? columns[sorted.column].name : null;
        const query = { search: words, by, descending: sorted?.dir === "desc" };
        model.send({ type: "page", view, draw, start, length, query });
      },
      columns: columns.map(({ isNumber }) => ({
        render: DataTable.render.text(), className: isNumber ? "number" : "",
      })),
      order: [],
      orderMulti: false,
      autoWidth: false,
      pageLength: model.get("page_length"),
      layout: {
        topStart: element("div", { className: "ms-find" }, search, filter),
        topEnd: ["info", { paging: { numbers: false, firstLast: false } }],
        bottomStart: null,
        bottomEnd: null,
      },
      language: {
        info: "_START_–_END_ of _TOTAL_", infoFiltered: "", infoEmpty: "",
        zeroRecords: "No row matches.", emptyTable: "No row matches.",
      },
      drawCallback: highlight,
    });
    grid.onclick = ({ target }) => choose(target.closest("tbody tr")?.sectionRowIndex);
    grid.onkeydown = arrows;
  }

  function arrows(event) {
    const by = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (!by) return;
    event.preventDefault();
    step(by);
  }

  function receive(message) {
    if (message.type === "page" && message.view === view) {
      names = message.names;
      answer(message.page);
      if (message.problem) el.querySelector(".dt-empty")?.replaceChildren(message.problem);
      if (pick !== null) choose(pick);
      pick = null;
    } else if (message.type === "reveal" && table) {
      if (message.clear) [search.value, onlyCalled.checked] = ["", false];
      // A table that holds few rows just now would refuse the page.
      table.one("draw", () => table.page(message.page).draw("page"));
      table.draw();
    }
  }

  search.oninput = () => {
    clearTimeout(timer);
    timer = setTimeout(() => table.draw(), SEARCH_DELAY_MS);
  };
  search.onkeydown = (event) => {
    if (event.key !== "Enter") return arrows(event);
    clearTimeout(timer);
    pick = 0;
    table.draw();
  };
  onlyCalled.onchange = () => table.draw();
  model.on("msg:custom", receive);
  model.on("change:edition", build);
  model.on("change:selected", highlight);
  model.on("change:page_length", () => table?.page.len(model.get("page_length")).draw());
  build();
  return () => table?.destroy();
}

export default {
  async render({ model, el }) {
    el.classList.add("ms-table", "mathjax_ignore");
    return show(model, el, await library(model));
  },
};
