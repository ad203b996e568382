// The report's map and timeline. Pointing at a mark in either one shows its numbers, and rings it in both.
(function () {
  "use strict";
  const data = JSON.parse(document.getElementById("explorer-data").textContent);
  const [map, timeline, readout] = ["map", "timeline", "readout"].map((id) => document.getElementById(id));
  const { sensors, sources, events, columns } = data;
  // Plotly reads its texts as HTML.
  const literal = (text) => text.replace(/&/g, "&amp;").replace(/</g, "&lt;").replace(/>/g, "&gt;");
  const axis = (title, more) => ({
    title: { text: literal(title), standoff: 12 }, automargin: true, zeroline: false, exponentformat: "none", ...more,
  });
  const layout = (axes) => ({
    ...axes, margin: { l: 10, r: 10, t: 30, b: 10 }, showlegend: false, hovermode: "closest", dragmode: "pan",
  });
  const config = {
    responsive: true, scrollZoom: true, displaylogo: false, displayModeBar: true,
    modeBarButtons: [["zoom2d", "pan2d", "zoomIn2d", "zoomOut2d", "autoScale2d", "resetScale2d"]],
  };
  // Beyond this many marks a browser needs WebGL to stay quick. One that lacks it still shows them all.
  const MOST_AS_SHAPES = 2000;
  let webGL;
  const hasWebGL = () => webGL ??= Boolean(document.createElement("canvas").getContext("webgl"));
  const every = (table) => table.x.map((_, i) => i);
  const eventName = (i) => `event ${columns[0].cells[i]} of source ${events.source[i]}`;
  const linesOf = (kind, i) => kind !== "events" ? data[kind].lines[i] : [
    eventName(i), ...columns.slice(2).filter(({ cells }) => cells[i]).map(({ name, cells }) => `${name} ${cells[i]}`),
  ];

  // The marks of some `rows` of a table. Each keeps its row's number, as the filters leave some out.
  function marks(kind, rows, x, y, symbol, size) {
    const table = data[kind], of = (values) => rows.map((i) => values[i]);
    const label = (i) => kind === "events" ? eventName(i) : table.lines[i].map(literal).join("<br>");
    return {
      type: rows.length > MOST_AS_SHAPES && hasWebGL() ? "scattergl" : "scatter", mode: "markers", meta: kind, customdata: rows,
      x: of(x), y: of(y), hoverinfo: "text", hovertext: rows.map(label), hoverlabel: { align: "left" },
      marker: {
        size, color: table.colour ? of(table.colour) : "#777",
        symbol: table.doubtful ? of(table.doubtful).map((d) => symbol + (d ? "-open" : "")) : symbol,
      },
    };
  }

  const eventMarks = (rows, x, y) =>
    marks("events", rows, x, y, "circle", Math.min(Math.max(90 / Math.sqrt(rows.length + 1), 3), 9));
  const labelled = (trace, text, textposition, textfont) => ({ ...trace, mode: "markers+text", text, textposition, textfont });
  const mapLayout = layout({
    xaxis: axis(data.labels[0], { range: data.ranges[0] }),
    yaxis: axis(data.labels[1], { range: data.ranges[1], scaleanchor: "x", scaleratio: data.aspect }),
  });
  // Marks that overlap cannot be counted by eye, so many events get a histogram too.
  const BINS = 100, crowded = events.t.length > BINS, spare = 0.6 + data.rows / 25;
  const timeLayout = layout({
    xaxis: axis(data.labels[2], { range: data.span, type: data.dated ? "date" : "linear", anchor: crowded ? "y2" : "y" }),
    yaxis: axis("Source", {
      range: [data.rows + spare, 1 - spare], dtick: data.rows <= 12 ? 1 : undefined, domain: [crowded ? 0.3 : 0, 1],
    }),
    yaxis2: axis("Count", { domain: [0, 0.22], fixedrange: true, nticks: 2, tickformat: "d" }),
  });

  function draw(rows) {
    Plotly.react(map, [
      ...data.regions.map(({ x, y, colour }) => ({
        x, y, mode: "lines", fill: "toself", hoverinfo: "skip", opacity: 0.4, line: { color: colour, width: 1 },
      })),
      ...[data.scale].filter(Boolean).map(([x, y, label]) => ({
        x, y, mode: "lines+text", text: ["", ` ${label}`], textposition: "middle right", hoverinfo: "skip",
        line: { color: "#000", width: 3 },
      })),
      ...data.others.map(({ x, y, symbol, colour, name }) => ({
        x, y, mode: "markers", hoverinfo: "text", hovertext: name, marker: { symbol, color: colour, size: 16 },
      })),
      labelled(
        marks("sensors", every(sensors), sensors.x, sensors.y, "triangle-up", 10),
        sensors.label.map(literal), "bottom center", { size: 10, color: "#777" }),
      ...(data.eventsOnMap ? [eventMarks(rows, events.x, events.y)] : []),
      labelled(
        marks("sources", every(sources), sources.x, sources.y, "diamond", 13),
        sources.number.map(String), "top right", { size: 14, color: "#000", weight: 700, shadow: "auto" }),
    ], mapLayout, config);
    if (!timeline) return;
    const counts = {
      type: "histogram", x: rows.map((i) => events.t[i]), yaxis: "y2", nbinsx: BINS, hoverinfo: "skip",
      marker: { color: "#777" },
    };
    Plotly.react(timeline, [eventMarks(rows, events.t, events.source), ...(crowded ? [counts] : [])], timeLayout, config);
  }

  const ring = (x, y) => ({
    type: "circle", xsizemode: "pixel", ysizemode: "pixel", xanchor: x, yanchor: y, x0: -11, x1: 11, y0: -11, y1: 11,
    line: { color: "#000", width: 2 },
  });
  const row = (source) => ({
    type: "rect", xref: "paper", x0: 0, x1: 1, y0: source - 0.5, y1: source + 0.5, fillcolor: "#e69f00",
    opacity: 0.3, line: { color: "#e69f00", width: 2 }, layer: "below",
  });
  const bar = (x0, x1, y0, y1) => ({ type: "line", x0, x1, y0, y1, line: { color: "#000", width: 1 } });

  function show(kind, i) {
    const table = data[kind], [x, y] = [table.x[i], table.y[i]], ends = table.ends?.map((own) => own[i]);
    readout.textContent = linesOf(kind, i).join("; ");
    const cross = ends && !ends.includes(null) ? [bar(ends[0], ends[1], y, y), bar(x, x, ends[2], ends[3])] : [];
    Plotly.relayout(map, { shapes: [ring(x, y), ...cross] });
    const shapes = {
      sensors: () => [],
      sources: () => [row(sources.number[i])],
      events: () => [row(events.source[i]), ring(events.t[i], events.source[i])],
    };
    if (timeline) Plotly.relayout(timeline, { shapes: shapes[kind]() });
  }

  draw(every(events));
  const table = timeline && eventTable(data, draw, (i) => show("events", i));
  for (const plot of [map, timeline].filter(Boolean)) {
    plot.on("plotly_hover", ({ points: [{ data: { meta }, customdata }] }) => meta && show(meta, customdata));
    plot.on("plotly_click", ({ points: [{ data: { meta }, customdata }] }) => {
      if (meta) show(meta, customdata);
      if (meta === "events") table.choose(customdata);
    });
  }
})();
