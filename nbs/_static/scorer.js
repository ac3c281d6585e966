// How the search ranks its hits. Sphinx puts this file into its own script.
var Scorer = {
  // Sphinx's defaults: the points for a match in an object's name, in a heading and in the text.
  objNameMatch: 11,
  objPartialMatch: 6,
  objPrio: { 0: 15, 1: 5, 2: -5 },
  objPrioDefault: 0,
  title: 15,
  partialTitle: 7,
  term: 5,
  partialTerm: 2,

  score: (hit) => {
    let [page, , anchor, , points] = hit;
    const section = pagesWithTheQueryInAHeading().get(page);
    if (section && !anchor) hit[2] = `#${section}`; // so that the hit opens there
    if (/(^|\/)(machinery|runner|support)\/|^contributing$/.test(page)) return points - 100;
    if (page === "index" || page === "your_table") points += 6;
    // Sphinx rewards one word of the query in a heading as much as all of them.
    return pagesWithTheQueryInAHeading().has(page) ? points + 20 : points;
  },
};

let headed;
function pagesWithTheQueryInAHeading() {
  if (headed) return headed;
  const stemmer = new Stemmer();
  const stems = (text) => splitQuery(text.toLowerCase()).map((word) => stemmer.stemWord(word));
  const query = stems(new URLSearchParams(window.location.search).get("q"));
  headed = new Map();
  for (const [heading, places] of Object.entries(Search._index.alltitles)) {
    const words = stems(heading);
    if (query.every((word) => words.includes(word)))
      for (const [number, id] of places) headed.set(Search._index.docnames[number], id);
  }
  return headed;
}
