// Looks after the panel that holds it: its keys, its place on the screen, and its size.
const SETTLE_MS = 150;

export default {
  render({ model, el }) {
    let panel, observer, timer, frame;

    function report() {
      if (!panel.clientWidth) return;
      model.set("room", [panel.clientWidth, panel.clientHeight]);
      model.save_changes();
    }

    function toTop() {
      if (!panel?.offsetParent) return;
      for (const box of panel.querySelectorAll(".ms-content, .ms-side")) box.scrollTop = 0;
      // The button that was pressed may be gone, and the keys would then go to the notebook.
      const focused = document.activeElement;
      const isLost = focused === document.body || (panel.contains(focused) && focused.disabled);
      if (isLost) panel.focus({ preventScroll: true });
      panel.scrollIntoView({ block: "nearest" });
    }

    function attach() {
      panel = el.closest(".ms-guide");
      if (!panel?.isConnected) {
        frame = requestAnimationFrame(attach);
        return;
      }
      panel.dataset.lmSuppressShortcuts = "true"; // JupyterLab.
      panel.tabIndex = -1;
      panel.addEventListener("keydown", (event) => event.stopPropagation()); // Other front ends.
      observer = new ResizeObserver(() => {
        clearTimeout(timer);
        timer = setTimeout(report, SETTLE_MS);
      });
      observer.observe(panel);
      toTop();
    }

    model.on("change:moves", toTop);
    attach();
    return () => {
      cancelAnimationFrame(frame);
      clearTimeout(timer);
      observer?.disconnect();
    };
  },
};
