import { setFlagsFromString } from 'node:v8';

/**
 * For a process that mostly moves bytes. Its heap is tiny beside the buffers that pass through it, so V8
 * would otherwise be marking all the time, which costs a quarter of the speed on a fast link. The deck
 * does without this, since with a large heap it would mean pauses between keys.
 */
export function tuneForThroughput(): void {
  setFlagsFromString('--no-incremental-marking');
}

/**
 * For one that copies a great many files, and so makes garbage instead. Left to itself, V8 lets the heap reach
 * four times what is in use before it collects.
 */
export function tuneForMemory(): void {
  setFlagsFromString('--incremental-marking');
  setFlagsFromString('--heap-growing-percent=25');
}
