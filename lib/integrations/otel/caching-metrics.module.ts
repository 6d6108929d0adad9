import {
  type DynamicModule,
  Inject,
  Module,
  type OnApplicationShutdown,
  type OnModuleInit,
  Optional,
} from '@nestjs/common';
import { type MeterProvider, metrics } from '@opentelemetry/api';
import { CacheManager } from '../../cache/cache-manager.js';
import { implementing, readOptions } from '../../options/readers.js';
import { observeCaches } from './instruments.js';

/** The options of `CachingMetricsModule.register()`. */
export interface CachingMetricsOptions {
  /** Default: the global one, as it is when the app starts. */
  meterProvider?: MeterProvider;
}

const OPTIONS = Symbol.for('nestjs-caching:metrics-options');
const READERS = { meterProvider: implementing<MeterProvider>(['getMeter'], 'a MeterProvider') };

/** Reports every cache to OpenTelemetry. Import it beside `CachingModule.forRoot()`. */
@Module({})
export class CachingMetricsModule implements OnModuleInit, OnApplicationShutdown {
  private stop?: () => void;

  /** @internal */
  constructor(
    @Inject(CacheManager) private readonly manager: CacheManager,
    @Optional() @Inject(OPTIONS) private readonly options?: CachingMetricsOptions,
  ) {}

  static register(options?: CachingMetricsOptions): DynamicModule {
    const given = readOptions(READERS, options, 'CachingMetricsModule');
    // A factory, because Nest 10 serializes a module's values to identify it.
    return {
      module: CachingMetricsModule,
      providers: [{ provide: OPTIONS, useFactory: () => given }],
    };
  }

  onModuleInit(): void {
    const provider = this.options?.meterProvider ?? metrics.getMeterProvider();
    this.stop ??= observeCaches(provider.getMeter('nestjs-caching'), this.manager);
  }

  /** The last hook, so that a flush in an earlier one still gets the final counts. */
  onApplicationShutdown(): void {
    this.stop?.();
    this.stop = undefined;
  }
}
