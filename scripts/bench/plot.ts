export interface Series {
  readonly name: string
  readonly points: readonly { readonly x: number; readonly y: number }[]
}

export interface Axis {
  readonly title: string
  readonly isLogarithmic: boolean
  label(value: number): string
}

export interface Chart {
  readonly title: string
  readonly x: Axis
  readonly y: Axis
}

interface Scale {
  readonly ticks: readonly number[]
  at(value: number): number
}

const [WIDTH, HEIGHT, LEFT, RIGHT, TOP, BOTTOM] = [720, 400, 80, 696, 48, 348]
const COLOURS = ['#0b6bcb', '#0f8a5f', '#8a8f98']
const LINEAR_STEP = 5000

export const THROUGHPUT: Axis = {
  title: 'committed transactions a second',
  isLogarithmic: false,
  label: (perSecond) => `${perSecond / 1000}k`,
}

/** A line chart, as SVG. */
export function plot(chart: Chart, series: readonly Series[]): string {
  const all = series.flatMap(({ points }) => points)
  const [xs, ys] = [all.map(({ x }) => x), all.map(({ y }) => y)]
  const [across, up] = [scaleOf(chart.x, xs, LEFT, RIGHT), scaleOf(chart.y, ys, BOTTOM, TOP)]
  const text = (atX: number, atY: number, anchor: string, content: string): string =>
    `<text x="${atX}" y="${atY}" text-anchor="${anchor}">${content}</text>`

  const rows = up.ticks.map(
    (y) =>
      `<path d="M${LEFT} ${up.at(y)}H${RIGHT}" stroke="#dde"/>${text(LEFT - 8, up.at(y) + 4, 'end', chart.y.label(y))}`,
  )
  const ticks = across.ticks.map((x) => text(across.at(x), BOTTOM + 18, 'middle', chart.x.label(x)))
  const lines = series.map(({ name, points }, index) => {
    const colour = COLOURS[index % COLOURS.length]
    const path = points.map(({ x, y }) => `${across.at(x)},${up.at(y)}`).join(' ')
    const dots = points.map(({ x, y }) => `<circle cx="${across.at(x)}" cy="${up.at(y)}" r="3.5"/>`)
    const legend = text(LEFT + 210 * index, 24, 'start', `● ${name}`)
    return `<g fill="${colour}"><polyline points="${path}" fill="none" stroke="${colour}" stroke-width="2"/>${dots.join('')}${legend}</g>`
  })

  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${HEIGHT}" font-family="sans-serif" font-size="13" fill="#333">`,
    `<title>${chart.title}</title>`,
    `<rect width="${WIDTH}" height="${HEIGHT}" fill="#fff"/>`,
    ...rows,
    ...ticks,
    text((LEFT + RIGHT) / 2, HEIGHT - 12, 'middle', chart.x.title),
    `<g transform="rotate(-90)">${text(-(TOP + BOTTOM) / 2, 16, 'middle', chart.y.title)}</g>`,
    ...lines,
    '</svg>\n',
  ].join('\n')
}

function scaleOf({ isLogarithmic }: Axis, values: readonly number[], from: number, to: number): Scale {
  const stepsTo = (value: number): number =>
    isLogarithmic ? Math.log10(Math.max(value, 1)) : value / LINEAR_STEP
  const first = isLogarithmic ? Math.floor(stepsTo(Math.min(...values))) : 0
  const steps = Math.max(1, Math.ceil(stepsTo(Math.max(...values))) - first)
  return {
    ticks: Array.from({ length: steps + 1 }, (_, step) =>
      isLogarithmic ? 10 ** (first + step) : step * LINEAR_STEP,
    ),
    at: (value) => Math.round(from + ((to - from) * (stepsTo(value) - first)) / steps),
  }
}
