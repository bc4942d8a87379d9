import { getHeapStatistics, setFlagsFromString } from 'node:v8';

const LARGE_HEAP_BYTES = 80 * 1024 * 1024;

/**
 * Tunes V8 for a process that mostly moves bytes. Its heap is tiny compared with the buffers that pass
 * through, so incremental marking would run all the time, and cost a quarter of the speed on a fast
 * connection. The deck does not call this, because with its large heap it would cause pauses while typing.
 */
export function tuneForThroughput(): void {
  setFlagsFromString('--no-incremental-marking');
}

/**
 * Tunes V8 for copying very many files; call it repeatedly during the copy. Such a run executes a lot of
 * different code and ends soon, so inlining costs the compiler more time than it saves.
 */
export function tuneForManyFiles(): void {
  setFlagsFromString('--no-turbo-inlining');
  tuneForLargeHeap();
}

/**
 * Limits heap growth. By default V8 lets the heap reach four times its live size before it collects. V8 sets
 * each threshold at the previous collection, so a limit that began only once the heap was large would come
 * too late. A small heap may therefore double, and a large one may grow by 15%.
 */
export function tuneForLargeHeap(): void {
  const isLarge = getHeapStatistics().used_heap_size > LARGE_HEAP_BYTES;
  setFlagsFromString(`--heap-growing-percent=${isLarge ? 15 : 100}`);
  if (isLarge) setFlagsFromString('--incremental-marking');
}
