import { randomUUID } from 'node:crypto';
import type { WriteOptions } from '../../store/driver.js';
import { Content } from './content.js';
import type { Layer, LayerWatcher } from './dirty-segment.js';
import { Multipart, type TransferContext } from '../../transfer/multipart.js';
import { growingParts } from '../../transfer/part-plan.js';
import type { Span } from '../../support/ranges.js';

/** Sends the parts of a file that is being written from its start, each as soon as it is full. */
export class EarlyUpload implements LayerWatcher {
  readonly token = randomUUID();
  readonly options: Promise<WriteOptions>;
  readonly multipart: Multipart;
  private readonly spans: Generator<Span, void>;
  private nextSpan: IteratorResult<Span, void>;
  private nextIndex = 0;

  constructor(
    context: TransferContext,
    key: string,
    private readonly layer: Layer,
    optionsFor: (token: string) => Promise<WriteOptions>,
  ) {
    this.options = optionsFor(this.token);
    this.multipart = new Multipart(context, key, this.options);
    this.spans = growingParts(context.store.capabilities.multipart);
    this.nextSpan = this.spans.next();
  }

  static of(layer: Layer | undefined): EarlyUpload | undefined {
    return layer?.watcher instanceof EarlyUpload ? layer.watcher : undefined;
  }

  advance(): void {
    while (!this.nextSpan.done && this.nextSpan.value[1] <= this.layer.ranges.prefixLength) {
      this.multipart.sendEarly(this.nextIndex++, this.nextSpan.value, new Content(undefined, [this.layer]));
      this.nextSpan = this.spans.next();
    }
  }

  changed(span: Span): void {
    this.multipart.spoil(span);
  }

  abort(): void {
    this.multipart.abort();
    if (this.layer.watcher === this) this.layer.watcher = undefined;
  }
}
