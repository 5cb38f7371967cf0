/** Metrics whose values are kept elsewhere, and cost nothing until they are scraped. */
import { Counter, Gauge, type Registry } from 'prom-client'

/** Undefined leaves the series out: a 0 would be a false height or size. */
type Reading = number | boolean | undefined

export function gauge(
  registry: Registry,
  name: string,
  help: string,
  read: () => Reading | Promise<Reading>,
): void {
  new Gauge({
    name,
    help,
    registers: [registry],
    async collect(): Promise<void> {
      const value = await read()
      if (value === undefined) this.remove()
      else this.set(Number(value))
    },
  })
}

/** `read` gives each value of the label with its reading. */
export function gaugeBy(
  registry: Registry,
  name: string,
  help: string,
  label: string,
  read: () => readonly (readonly [string, number | boolean])[] | undefined,
): void {
  new Gauge({
    name,
    help,
    labelNames: [label],
    registers: [registry],
    collect(): void {
      this.reset()
      for (const [key, value] of read() ?? []) this.set({ [label]: key }, Number(value))
    },
  })
}

export function total(registry: Registry, name: string, help: string, read: () => number): void {
  new Counter({
    name,
    help,
    registers: [registry],
    collect(): void {
      this.reset()
      this.inc(read())
    },
  })
}
