import { expect } from 'vitest';
import { MIB, noise, writeNoise } from '../support';

export const failure = (text) => ({ status: 1, stderr: expect.stringContaining(text) });

export function makeTree(box, root, count = 12) {
  for (let index = 0; index < count; index++)
    box.write(`${root}/d${index % 3}/f${index}`, noise(index * 9000, index));
  writeNoise(box.path(`${root}/large`), 10 * MIB + 1);
}
