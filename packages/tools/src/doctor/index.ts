export { type DoctorReport, examine } from './examine.js'
