import { writeFileSync } from 'node:fs';
import { CHECKOUT } from './command.ts';
import { GENERATED } from './generated.ts';

for (const [path, text] of Object.entries(GENERATED)) writeFileSync(CHECKOUT + path, text);
