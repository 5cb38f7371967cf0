export interface Series {
  readonly name: string
  readonly points: readonly { readonly perSecond: number; readonly latencyMs: number }[]
}

const [WIDTH, HEIGHT, LEFT, RIGHT, TOP, BOTTOM] = [720, 400, 64, 696, 48, 348]
const COLOURS = ['#0b6bcb', '#0f8a5f', '#8a8f98']

/** Median latency, on a logarithmic scale, against committed throughput. */
export function plot(series: readonly Series[]): string {
  const points = series.flatMap(({ points }) => points)
  const xMax = Math.ceil(Math.max(...points.map(({ perSecond }) => perSecond)) / 5000) * 5000
  const decades = Math.max(1, Math.ceil(Math.log10(Math.max(...points.map(({ latencyMs }) => latencyMs)))))
  const x = (perSecond: number): number => Math.round(LEFT + ((RIGHT - LEFT) * perSecond) / xMax)
  const y = (latencyMs: number): number =>
    Math.round(BOTTOM - ((BOTTOM - TOP) * Math.log10(Math.max(latencyMs, 1))) / decades)
  const text = (atX: number, atY: number, anchor: string, content: string): string =>
    `<text x="${atX}" y="${atY}" text-anchor="${anchor}">${content}</text>`

  const rows = Array.from({ length: decades + 1 }, (_, power) => 10 ** power).map(
    (ms) =>
      `<path d="M${LEFT} ${y(ms)}H${RIGHT}" stroke="#dde"/>${text(LEFT - 8, y(ms) + 4, 'end', duration(ms))}`,
  )
  const ticks = Array.from({ length: xMax / 5000 + 1 }, (_, index) =>
    text(x(index * 5000), BOTTOM + 18, 'middle', `${index * 5}k`),
  )
  const lines = series.map(({ name, points }, index) => {
    const colour = COLOURS[index % COLOURS.length]
    const path = points.map(({ perSecond, latencyMs }) => `${x(perSecond)},${y(latencyMs)}`).join(' ')
    const dots = points.map(
      ({ perSecond, latencyMs }) => `<circle cx="${x(perSecond)}" cy="${y(latencyMs)}" r="3.5"/>`,
    )
    const legend = text(LEFT + 215 * index, 24, 'start', `● ${name}`)
    return `<g fill="${colour}"><polyline points="${path}" fill="none" stroke="${colour}" stroke-width="2"/>${dots.join('')}${legend}</g>`
  })

  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${HEIGHT}" font-family="sans-serif" font-size="13" fill="#333">`,
    '<title>Median latency against committed throughput</title>',
    `<rect width="${WIDTH}" height="${HEIGHT}" fill="#fff"/>`,
    ...rows,
    ...ticks,
    text((LEFT + RIGHT) / 2, HEIGHT - 12, 'middle', 'committed transactions a second'),
    ...lines,
    '</svg>\n',
  ].join('\n')
}

function duration(ms: number): string {
  return ms < 1000 ? `${ms} ms` : `${ms / 1000} s`
}
