// Runs the seeds that long.mjs asks for, from the bundle named on the command line.
import { pathToFileURL } from 'node:url'

const simulator = import(pathToFileURL(process.argv[2]))

process.on('message', async ({ from, count }) => {
  const { runSeeds } = await simulator
  const before = process.cpuUsage()
  const campaign = await runSeeds(from, count)
  const { user, system } = process.cpuUsage(before)
  process.send({ campaign, cpuMs: (user + system) / 1000 })
})
