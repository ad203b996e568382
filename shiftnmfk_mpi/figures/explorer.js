// The report's map and timeline. Pointing at a mark in either one shows its numbers, and rings it in both.
(function () {
  "use strict";
  const data = JSON.parse(document.getElementById("explorer-data").textContent);
  const [map, timeline, readout] = ["map", "timeline", "readout"].map((id) => document.getElementById(id));
  const { sensors, sources, events } = data;
  // Plotly reads its texts as HTML.
  const literal = (text) => text.replace(/&/g, "&amp;").replace(/</g, "&lt;").replace(/>/g, "&gt;");
  const axis = (title, more) => ({
    title: { text: literal(title), standoff: 12 }, automargin: true, zeroline: false, exponentformat: "none", ...more,
  });
  const layout = (xaxis, yaxis) => ({
    xaxis, yaxis, margin: { l: 10, r: 10, t: 30, b: 10 }, showlegend: false, hovermode: "closest", dragmode: "pan",
  });
  const config = {
    responsive: true, scrollZoom: true, displaylogo: false, displayModeBar: true,
    modeBarButtons: [["zoom2d", "pan2d", "zoomIn2d", "zoomOut2d", "autoScale2d", "resetScale2d"]],
  };

  function marks(kind, x, y, symbol, size, color) {
    const table = data[kind];
    return {
      type: x.length > data.mostAsShapes ? "scattergl" : "scatter", mode: "markers", meta: kind, x, y,
      hoverinfo: "text", hovertext: table.lines.map((lines) => lines.map(literal).join("<br>")),
      hoverlabel: { align: "left" },
      marker: { size, color, symbol: table.doubtful ? table.doubtful.map((d) => symbol + (d ? "-open" : "")) : symbol },
    };
  }

  const eventSize = Math.min(Math.max(90 / Math.sqrt(events.t.length + 1), 3), 9);
  const traces = data.regions.map((region) => ({
    x: region.x, y: region.y, mode: "lines", fill: "toself", hoverinfo: "skip", opacity: 0.4,
    line: { color: region.colour, width: 1 },
  }));
  traces.push(marks("sensors", sensors.x, sensors.y, "triangle-up", 10, "#777"));
  if (data.eventsOnMap) traces.push(marks("events", events.x, events.y, "circle", eventSize, events.colour));
  traces.push({
    ...marks("sources", sources.x, sources.y, "diamond", 13, sources.colour),
    mode: "markers+text", text: sources.number.map(String), textposition: "top right",
  });
  const [xRange, yRange] = data.ranges;
  Plotly.newPlot(map, traces, layout(
    axis(data.labels[0], { range: xRange }),
    axis(data.labels[1], { range: yRange, scaleanchor: "x", scaleratio: data.aspect }),
  ), config);
  if (timeline) {
    const rows = { range: [data.rows + 0.7, 0.3], dtick: data.rows <= 12 ? 1 : undefined };
    const trace = marks("events", events.t, events.source, "circle", eventSize, events.colour);
    Plotly.newPlot(timeline, [trace], layout(axis(data.labels[2], { range: data.span }), axis("Source", rows)), config);
  }

  const ring = (x, y) => ({
    type: "circle", xsizemode: "pixel", ysizemode: "pixel", xanchor: x, yanchor: y, x0: -11, x1: 11, y0: -11, y1: 11,
    line: { color: "#000", width: 2 },
  });
  const row = (source) => ({
    type: "rect", xref: "paper", x0: 0, x1: 1, y0: source - 0.5, y1: source + 0.5, fillcolor: "#e69f00",
    opacity: 0.3, line: { color: "#e69f00", width: 2 }, layer: "below",
  });

  function show({ points: [point] }) {
    const kind = point.data.meta, table = data[kind], i = point.pointIndex;
    readout.textContent = table.lines[i].join("; ");
    Plotly.relayout(map, { shapes: [ring(table.x[i], table.y[i])] });
    const shapes = {
      sensors: () => [],
      sources: () => [row(sources.number[i])],
      events: () => [row(events.source[i]), ring(events.t[i], events.source[i])],
    };
    if (timeline) Plotly.relayout(timeline, { shapes: shapes[kind]() });
  }

  for (const plot of [map, timeline].filter(Boolean)) {
    plot.on("plotly_hover", show);
    plot.on("plotly_click", show);
  }
})();
