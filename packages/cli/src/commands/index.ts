/**
 * One file a command, in the order that `--help` shows them. Every start of the program loads all of these
 * files, so each imports what is heavy inside its action, with `await import(...)`.
 */
import type { Command } from 'commander'

export const COMMANDS: readonly ((program: Command) => void)[] = []
