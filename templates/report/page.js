for (const box of document.querySelectorAll(".table")) {
  const body = box.querySelector("tbody");
  const headers = [...box.querySelectorAll("th")];
  headers.forEach((header, column) => header.addEventListener("click", () => {
    const sign = header.ariaSort === "ascending" ? -1 : 1;
    headers.forEach((each) => each.removeAttribute("aria-sort"));
    header.ariaSort = sign > 0 ? "ascending" : "descending";
    const keyed = [...body.rows].map((row) => {
      const text = row.cells[column].textContent.trim();
      return { row, text, number: Number(text.replace(/[,%]/g, "")) };
    });
    const isNumeric = keyed.every((each) => !Number.isNaN(each.number));
    const order = (a, b) => (isNumeric ? a.number - b.number : a.text.localeCompare(b.text));
    // Blanks stay last in either direction.
    keyed.sort((a, b) => !a.text - !b.text || sign * order(a, b));
    body.replaceChildren(...keyed.map((each) => each.row));
  }));
  box.querySelector("input")?.addEventListener("input", (event) => {
    const wanted = event.target.value.toLowerCase();
    for (const row of body.rows) {
      row.hidden = ![...row.cells].map((cell) => cell.textContent).join(" ").toLowerCase().includes(wanted);
    }
  });
}

const tip = document.getElementById("tip");
for (const maps of document.querySelectorAll("[data-tips]")) {
  const texts = JSON.parse(maps.dataset.tips);
  const show = (event) => {
    const place = [...event.target.parentNode.children].indexOf(event.target);
    tip.hidden = event.target.tagName !== "use";
    tip.textContent = texts[event.target.closest("figure")?.dataset.place]?.[place] ?? "";
    tip.style.left = `${Math.max(0, Math.min(event.clientX + 12, innerWidth - tip.offsetWidth - 8))}px`;
    tip.style.top = `${event.clientY + 16}px`;
  };
  maps.addEventListener("pointermove", show);
  maps.addEventListener("pointerdown", show);
  maps.addEventListener("mouseleave", () => { tip.hidden = true; });
}
addEventListener("beforeprint", () => document.querySelectorAll("details").forEach((each) => { each.open = true; }));

for (const box of document.querySelectorAll("[data-subgroups]")) {
  const subgroups = JSON.parse(box.dataset.subgroups);
  const [chooser, views] = [box.querySelector("select"), [...box.querySelectorAll(".view")]];
  const rows = [...box.querySelector("tbody").rows];
  const choose = () => {
    const chosen = chooser.selectedIndex;
    views.forEach((view, k) => { view.hidden = k !== chosen; });
    rows.forEach((row, k) => row.classList.toggle("other", chosen < views.length && subgroups[k] !== chosen));
  };
  chooser.addEventListener("change", choose);
  choose();
}
