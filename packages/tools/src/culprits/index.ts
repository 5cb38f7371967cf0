export { type Culprits, type CulpritsOptions, nameCulprits } from './name-culprits.js'
