// A link to a file that the kernel has sent, so that it works wherever the kernel runs.
export default {
  render({ model, el }) {
    const link = el.appendChild(document.createElement("a"));
    function update() {
      URL.revokeObjectURL(link.href);
      const { label, type, download } = model.get("about");
      link.href = URL.createObjectURL(new Blob([model.get("content")], { type }));
      link.textContent = label;
      link.target = "_blank";
      link.toggleAttribute("download", Boolean(download));
      if (download) link.download = download;
    }
    model.on("change:about", update);
    model.on("change:content", update);
    update();
    return () => URL.revokeObjectURL(link.href);
  },
};
