// The report's table of events. Only one page of rows is in the document, so any number of events stays quick.
function eventTable(data, onFilter, onPoint) {
  "use strict";
  const PAGE = 20;
  const ids = ["events", "filters", "find", "of-source", "doubt", "least-score", "earlier", "later", "shown"];
  const [table, filters, find, ofSource, doubt, leastScore, earlier, later, shown] =
    ids.map((id) => document.getElementById(id));
  const { columns, events } = data;
  const score = columns.find((column) => column.name === "score");
  const all = events.source.map((_, i) => i);
  const collator = new Intl.Collator(undefined, { numeric: true });
  let rows = all, page = 0, chosen = -1, sorted = columns[0], sign = 1, texts;

  const head = table.createTHead().insertRow(), body = table.createTBody();
  for (const column of columns) {
    column.heading = head.appendChild(document.createElement("th"));
    const button = column.heading.appendChild(document.createElement("button"));
    button.textContent = column.name;
    button.onclick = () => {
      [sorted, sign] = [column, sorted === column ? -sign : 1];
      sort();
    };
  }
  leastScore.parentElement.hidden = !score;

  function draw() {
    const first = page * PAGE, own = rows.slice(first, first + PAGE);
    body.replaceChildren();
    for (const i of own) {
      const row = body.insertRow();
      row.classList.toggle("doubtful", events.doubtful[i]);
      row.classList.toggle("chosen", i === chosen);
      row.onclick = () => { choose(i); onPoint(i); };
      for (const { name, cells } of columns) {
        Object.assign(row.insertCell(), { textContent: cells[i], dir: "auto" }).classList.toggle("doubts", name === "doubts");
      }
    }
    const among = rows.length < all.length ? ` that pass the filters, of ${all.length}` : "";
    shown.textContent = own.length
      ? `Rows ${first + 1} to ${first + own.length} of ${rows.length}${among}` : "No event passes the filters";
    earlier.disabled = page === 0;
    later.disabled = first + PAGE >= rows.length;
  }

  // Empty cells come last either way.
  function sort() {
    const { cells, values } = sorted;
    const order = values ? (i, j) => values[i] - values[j] : (i, j) => collator.compare(cells[i], cells[j]);
    rows = [...rows].sort((i, j) => !cells[i] - !cells[j] || sign * order(i, j) || i - j);
    for (const { heading } of columns) heading.removeAttribute("aria-sort");
    sorted.heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    page = 0;
    draw();
  }

  let waiting;
  function filter() {
    const text = find.value.trim().toLowerCase();
    if (text) texts ??= all.map((i) => columns.map(({ cells }) => cells[i]).join("\t").toLowerCase());
    const kept = all.filter((i) =>
      (!text || texts[i].includes(text)) &&
      (!ofSource.value || events.source[i] === ofSource.valueAsNumber) &&
      (!doubt.value || String(events.doubtful[i]) === doubt.value) &&
      (!leastScore.value || score.values[i] >= leastScore.valueAsNumber));
    rows = kept;
    sort();
    // The plots are slower than the table, so they wait for a pause in the typing.
    clearTimeout(waiting);
    waiting = setTimeout(onFilter, 250, kept);
  }

  function choose(i) {
    chosen = i;
    page = Math.max(Math.floor(rows.indexOf(i) / PAGE), 0);
    draw();
  }

  filters.oninput = doubt.onchange = filter;
  filters.onsubmit = (event) => event.preventDefault();
  earlier.onclick = () => { page -= 1; draw(); };
  later.onclick = () => { page += 1; draw(); };
  sort();
  return { choose };
}
