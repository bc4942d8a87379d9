import { zip } from '../../base/lists';
import { type Answer, ifDone } from './answer';

/**
 * Takes a helper's results for a batch, and gets the rest by the file system's own requests: all of them if the
 * helper gave none, and those that it was denied, since a server's SFTP may have rights that its shell lacks.
 */
export async function orByRequests<Item, Result>(
  items: Item[],
  answer: Answer<Result[]> | undefined,
  wasDenied: (result: Result) => boolean,
  byRequests: (items: Item[]) => Promise<Result[]>,
): Promise<Result[]> {
  const results = ifDone(answer);
  if (!results) return byRequests(items);
  const denied = [...results.keys()].filter((index) => wasDenied(results[index] as Result));
  if (denied.length === 0) return results;
  const again = await byRequests(denied.map((index) => items[index] as Item));
  for (const [index, result] of zip(denied, again)) results[index] = result;
  return results;
}
