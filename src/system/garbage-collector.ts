import { getHeapStatistics, setFlagsFromString } from 'node:v8';

const LARGE_HEAP_BYTES = 80 * 1024 * 1024;

/**
 * For a process that mostly moves bytes. Its heap is tiny beside the buffers that pass through it, so V8
 * would otherwise be marking all the time, which costs a quarter of the speed on a fast link. The deck
 * does without this, since with a large heap it would mean pauses between keys.
 */
export function tuneForThroughput(): void {
  setFlagsFromString('--no-incremental-marking');
}

/**
 * For one that copies a great many files, to be called as it goes. Its code is wide and soon over, so inlining costs the
 * compiler more than it saves.
 */
export function tuneForManyFiles(): void {
  setFlagsFromString('--no-turbo-inlining');
  tuneForLargeHeap();
}

/**
 * Left to itself, V8 lets the heap reach four times what is in use before it collects. It fixes each limit at the
 * collection before, so the growth is reined in while the heap is still small.
 */
export function tuneForLargeHeap(): void {
  const isLarge = getHeapStatistics().used_heap_size > LARGE_HEAP_BYTES;
  setFlagsFromString(`--heap-growing-percent=${isLarge ? 15 : 100}`);
  if (isLarge) setFlagsFromString('--incremental-marking');
}
