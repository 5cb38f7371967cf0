export * as replies from './all.js'
