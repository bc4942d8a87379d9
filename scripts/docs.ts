// Writes the pages that are made from the program itself.
import { writeFileSync } from 'node:fs';
import { keyPage } from './key-page';

writeFileSync('docs/keys.md', keyPage());
await import('./picture');
