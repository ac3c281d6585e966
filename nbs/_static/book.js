// Mark each table that is wider than the page, so that book.css can say that it scrolls.
document.addEventListener("DOMContentLoaded", () => {
  for (const table of document.querySelectorAll("article table")) {
    const box = table.closest(".table-wrapper, .output");
    if (!box) continue;
    const mark = () => {
      box.classList.toggle("scrolls", box.scrollWidth > box.clientWidth + 1);
      box.classList.toggle("more", box.scrollWidth > box.clientWidth + box.scrollLeft + 1);
    };
    const observer = new ResizeObserver(mark);
    observer.observe(box);
    observer.observe(table);
    box.addEventListener("scroll", mark);
  }
});
