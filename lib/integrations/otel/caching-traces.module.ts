import { type DynamicModule, Inject, Module, Optional } from '@nestjs/common';
import { trace, type TracerProvider } from '@opentelemetry/api';
import { CacheManager } from '../../cache/cache-manager.js';
import { flag, implementing, readOptions } from '../../options/readers.js';
import { Spans } from './spans.js';

/** The options of `CachingTracesModule.register()`. */
export interface CachingTracesOptions {
  /** Default: the global one. */
  tracerProvider?: TracerProvider;
  /** Whether spans have the entry's key, which may be personal data. Default: `false`. */
  recordKeys?: boolean;
}

const OPTIONS = Symbol.for('nestjs-caching:traces-options');
const READERS = {
  tracerProvider: implementing<TracerProvider>(['getTracer'], 'a TracerProvider'),
  recordKeys: flag,
};

/** Makes a span of each load, and of each wait for a store or for another load. Import it beside `CachingModule.forRoot()`. */
@Module({})
export class CachingTracesModule {
  /** @internal */
  constructor(
    @Inject(CacheManager) manager: CacheManager,
    @Optional() @Inject(OPTIONS) options?: CachingTracesOptions,
  ) {
    const tracer = (options?.tracerProvider ?? trace).getTracer('nestjs-caching');
    manager.registry.events.tracer = new Spans(tracer, options?.recordKeys ?? false);
  }

  static register(options?: CachingTracesOptions): DynamicModule {
    const given = readOptions(READERS, options, 'CachingTracesModule');
    // A factory, because Nest 10 serializes a module's values to identify it.
    return {
      module: CachingTracesModule,
      providers: [{ provide: OPTIONS, useFactory: () => given }],
    };
  }
}
