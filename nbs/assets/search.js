// Quarto's search box calls these two functions. Its own need a web server, match a query only as
// a whole phrase, and cannot put the pages for users before the internal ones.
{
  const load = (name) =>
    new Promise((onload, onerror) => {
      const src = offsetURL(`assets/${name}.js`);
      document.head.append(Object.assign(document.createElement("script"), { src, onload, onerror }));
    });
  const words = (text) => text.split(/[^\p{L}\p{N}_]+/u);
  const escaped = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;");
  const INTERNAL = 2; // the last of the tiers of tools/search.py
  let index;

  window.readSearchData = () =>
    (index ??= Promise.all([load("minisearch"), load("entries")]).then(() => {
      const fields = ["title", "section", "text"];
      const storeFields = [...fields, "href", "tier"];
      const engine = new MiniSearch({ fields, storeFields, tokenize: words });
      engine.addAll(searchEntries.map((entry, id) => ({ ...entry, id })));
      return engine;
    }));

  window.fuseSearch = (query, engine, { limit }) => {
    const phrase = query.trim().toLowerCase();
    const named = (hit) => `.${hit.section || hit.title}`.toLowerCase().endsWith(`.${phrase}`);
    const tier = (hit) => (named(hit) && hit.tier < INTERNAL ? 0 : hit.tier);
    // Entries with the very name that was asked for keep the order of the navigation.
    const within = (a, b) => (named(a) ? a.id - b.id : b.score - a.score);
    const options = { boost: { title: 3, section: 4 }, combineWith: "AND", prefix: true };
    return engine
      .search(query, options)
      .sort((a, b) => tier(a) - tier(b) || named(b) - named(a) || within(a, b))
      .slice(0, limit)
      .map((hit) => {
        const term = [phrase, ...hit.terms].find((term) => hit.text.toLowerCase().includes(term));
        const title = escaped(hit.tier === INTERNAL ? `Internals: ${hit.title}` : hit.title);
        const text = highlightMatch(term ?? phrase, escaped(hit.text));
        return { title, section: escaped(hit.section), href: hit.href, text };
      });
  };
}
