/** Loaded into each node of a chaos run. It moves that process's wall clock by the milliseconds written in a file. */
import { readFileSync } from 'node:fs'

const POLL_MS = 100
const realNow = Date.now
let offsetMs = 0

function readOffset() {
  try {
    offsetMs = Number(readFileSync(process.env.CHAOS_CLOCK_FILE, 'utf8'))
  } catch {
    // The clock has not been stepped yet.
  }
}

readOffset()
setInterval(readOffset, POLL_MS).unref()
Date.now = () => realNow() + offsetMs
