// Draws each [data-chart]: several series as grouped bars, one series as an area.
"use strict";

const COLOURS = ["#2563d9", "#14a37f", "#e39a1c"];
const HEIGHT = 230;

function draw(element) {
  const { locale, months, series } = JSON.parse(element.dataset.chart);
  const whole = new Intl.NumberFormat(locale);
  const short = new Intl.NumberFormat(locale, { notation: "compact", maximumFractionDigits: 1 });
  const axis = { stroke: "#59657a", font: `12px ${getComputedStyle(element).fontFamily}`, ticks: { show: false } };
  const width = 0.75 / series.length;

  const bars = (place) =>
    uPlot.paths.bars({
      disp: {
        x0: { unit: 1, values: () => months.map((_, month) => month - 0.375 + place * width) },
        size: { unit: 1, values: () => months.map(() => width * 0.9) },
      },
    });
  const look = (place) =>
    series.length > 1
      ? { fill: COLOURS[place], width: 0, paths: bars(place), points: { show: false } }
      : { fill: `${COLOURS[0]}1f`, width: 2 };

  const plot = new uPlot(
    {
      width: element.clientWidth,
      height: HEIGHT,
      cursor: { y: false, drag: { x: false }, points: { show: false } },
      scales: {
        x: { time: false, range: [-0.5, months.length - 0.5] },
        y: { range: (_, low, high) => [Math.min(low, 0), Math.max(high * 1.1, 10)] },
      },
      axes: [
        { ...axis, size: 28, space: 70, incrs: [1, 2, 3, 4], grid: { show: false }, values: (_, at) => at.map((n) => months[n]) },
        { ...axis, size: 48, grid: { stroke: "#e9ecf1", width: 1 }, values: (_, at) => at.map(short.format) },
      ],
      series: [
        { label: "Month", value: (_, month) => months[month] ?? months.at(-1) },
        ...series.map(([label, values], place) => ({
          label,
          stroke: COLOURS[place],
          value: (_, points) => whole.format(points ?? values.at(-1)),
          ...look(place),
        })),
      ],
    },
    [months.map((_, month) => month), ...series.map(([, values]) => values)],
    element,
  );
  new ResizeObserver(() => plot.setSize({ width: element.clientWidth, height: HEIGHT })).observe(element);
}

htmx.onLoad((content) => content.querySelectorAll("[data-chart]").forEach(draw));
