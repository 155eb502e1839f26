name: zeroest_sumstats
description: Estimate SNP heritability from GWAS summary statistics and a reference panel
keywords: [heritability, gwas, summary statistics, linkage disequilibrium]
tools:
  - zeroest:
      description: SNP heritability, whatever the genetic architecture
      licence: [MIT]
input:
  - - meta: { type: map, description: "The GWAS's details, such as [id: 'lipids']" }
    - sumstats: { type: file, description: "One GWAS's results, or a list of several with different names" }
  - - meta2: { type: map, description: The panel's details }
    - ref_bed: { type: file, description: The panel's genotypes, pattern: "*.{bed,pgen,bgen,vcf,vcf.gz,vcf.bgz,bcf}" }
    - ref_bim: { type: file, description: "Its variants, or [] for BGEN and VCF", pattern: "*.{bim,pvar,pvar.zst}" }
    - ref_fam: { type: file, description: "Its samples, or [] if it names them itself", pattern: "*.{fam,psam,sample}" }
output:
  tsv:
    - - meta: &meta { type: map, description: The GWAS's details }
      - "*.h2.tsv": { type: file, description: A row per trait }
  json:
    - - meta: *meta
      - "*.json": { type: file, description: "Results, counts, warnings and settings" }
  hsq:
    - - meta: *meta
      - "*.hsq": { type: file, description: Each headline in GCTA's layout }
  log:
    - - meta: *meta
      - "*.log": { type: file, description: The log }
  rg:
    - - meta: *meta
      - "*.rg.tsv": { type: file, description: "A row per pair of traits, if ext.args has --rg" }
  partition:
    - - meta: *meta
      - "*.partition.tsv": { type: file, description: "A row per trait and annotation, if ext.args has --annot or --by" }
  report:
    - - meta: *meta
      - "*.html": { type: file, description: "The report, if ext.args has --report" }
  figures:
    - - meta: *meta
      - "*.{svg,pdf}": { type: file, description: The report's figures }
  samples:
    - - meta: *meta
      - "*.samples.tsv": { type: file, description: The panel's samples that were used }
  versions_zeroest:
    - &versions
      - ${task.process}: { type: string, description: The process }
      - zeroest: { type: string, description: The tool }
      - "zeroest --version | sed 's/^zeroest //'": { type: eval, description: Its version }
topics:
  versions:
    - *versions
