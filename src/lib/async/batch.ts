/**
 * Collects items during one turn of the event loop, and handles them together at its end. One piece
 * of code that runs many times in a row stays in the CPU's caches, which the system calls between
 * requests otherwise empty. An item that is alone waits for microseconds.
 */
export function batched<T>(handle: (item: T) => void): (item: T) => void {
  let items: T[] = [];
  function flush(): void {
    const due = items;
    items = [];
    for (const item of due) handle(item);
  }
  return (item) => {
    if (items.push(item) === 1) setImmediate(flush);
  };
}
