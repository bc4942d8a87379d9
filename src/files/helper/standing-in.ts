import { zip } from '../../base/lists';
import { type Answer, ifDone } from './answer';

/**
 * Completes a helper's results for a batch with the file system's own requests. Those are used for every item
 * if the helper gave no results, and otherwise for the items that it was denied, since a server's SFTP may
 * have rights that its shell lacks.
 */
export async function fallBackToRequests<Item, Result>(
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
