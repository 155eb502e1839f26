name: zeroest_estimate
description: Estimate SNP heritability from genotypes and an optional reference panel
keywords: [heritability, plink, linkage disequilibrium]
tools:
  - zeroest:
      description: SNP heritability, whatever the genetic architecture
      licence: [MIT]
input:
  - - meta: { type: map, description: "The study's details, such as [id: 'height']" }
    - bed: { type: file, description: The study's genotypes, pattern: &genotypes "*.{bed,pgen,bgen,vcf,vcf.gz,vcf.bgz,bcf}" }
    - bim: { type: file, description: "Its variants, or [] for BGEN and VCF", pattern: &variants "*.{bim,pvar,pvar.zst}" }
    - fam: { type: file, description: "Its samples, or [] if it names them itself", pattern: &samples "*.{fam,psam,sample}" }
    - pheno: { type: file, description: A table of traits }
    - covar: { type: file, description: "A table of covariates, or [] for none" }
  - - meta2: { type: map, description: The panel's details }
    - ref_bed: { type: file, description: "The panel's genotypes, or [] for none", pattern: *genotypes }
    - ref_bim: { type: file, description: Its variants, pattern: *variants }
    - ref_fam: { type: file, description: Its samples, pattern: *samples }
output:
  tsv:
    - - meta: &meta { type: map, description: The study's details }
      - "*.h2.tsv": { type: file, description: A row per trait and estimator }
  json:
    - - meta: *meta
      - "*.json": { type: file, description: "Results, counts, warnings and settings" }
  hsq:
    - - meta: *meta
      - "*.hsq": { type: file, description: Each headline in GCTA's layout }
  log:
    - - meta: *meta
      - "*.log": { type: file, description: The log }
  report:
    - - meta: *meta
      - "*.html": { type: file, description: "The report, if ext.args has --report" }
  figures:
    - - meta: *meta
      - "*.{svg,pdf}": { type: file, description: The report's figures }
  samples:
    - - meta: *meta
      - "*.samples.tsv": { type: file, description: The analysed samples }
  versions_zeroest:
    - &versions
      - ${task.process}: { type: string, description: The process }
      - zeroest: { type: string, description: The tool }
      - "zeroest --version | sed 's/^zeroest //'": { type: eval, description: Its version }
topics:
  versions:
    - *versions
