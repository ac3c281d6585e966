// Mark each table and formula that is wider than the page, so that book.css can say that it scrolls.
function markWhatScrolls() {
  for (const wide of document.querySelectorAll("article :is(table, mjx-container)")) {
    const box = wide.closest(".table-wrapper, .output") ?? wide.closest("div.math, p");
    if (!box) continue;
    const mark = () => {
      box.classList.toggle("scrolls", box.scrollWidth > box.clientWidth + 1);
      box.classList.toggle("more", box.scrollWidth > box.clientWidth + box.scrollLeft + 1);
    };
    const observer = new ResizeObserver(mark);
    observer.observe(box);
    observer.observe(wide);
    box.addEventListener("scroll", mark);
  }
}

// A tap opens a figure by itself, at its full size.
function linkFigures() {
  for (const figure of document.querySelectorAll(".cell_output img")) {
    const link = Object.assign(document.createElement("a"), { href: figure.src, title: "Enlarge" });
    figure.replaceWith(link);
    link.append(figure);
  }
}

// The excerpt of a search hit comes from the paragraphs of its section.
function proseOf(html, anchor) {
  const page = new DOMParser().parseFromString(html, "text/html");
  const section = page.getElementById(anchor?.slice(1)) ?? page.querySelector("article");
  const others = "table, .cell, .no-search, .download";
  const prose = [...section.closest("section, dl, article").querySelectorAll("p")];
  return prose.filter((p) => !p.closest(others)).map((p) => p.textContent).join(" ");
}

document.addEventListener("DOMContentLoaded", () => {
  linkFigures();
  if (typeof Search !== "undefined") Search.htmlToText = proseOf;
});
window.addEventListener("load", async () => {
  await window.MathJax?.startup?.promise;
  markWhatScrolls();
});
