// zod would try `new Function` while schemas are being built, which the content security policy forbids.
import { config } from 'zod'

config({ jitless: true })
