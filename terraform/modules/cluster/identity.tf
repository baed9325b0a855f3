locals {
  readable_buckets = concat([var.bucket_arn], [for name in var.source_buckets : "arn:aws:s3:::${name}"])

  pipeline_statements = [
    {
      # With no prefix condition: a caller that may not list gets 403, not 404, for an absent object.
      Sid      = "List"
      Effect   = "Allow"
      Action   = ["s3:ListBucket"]
      Resource = local.readable_buckets
    },
    {
      Sid      = "Read"
      Effect   = "Allow"
      Action   = ["s3:GetObject"]
      Resource = [for arn in local.readable_buckets : "${arn}/*"]
    },
    {
      # The bucket keeps what is overwritten as old versions, and the pods cannot delete those.
      Sid      = "Write"
      Effect   = "Allow"
      Action   = ["s3:PutObject"]
      Resource = [for prefix in var.writable_prefixes : "${var.bucket_arn}/${prefix}*"]
    },
    {
      # An export removes the files that it supersedes. Nothing is ever removed from a store.
      Sid      = "Supersede"
      Effect   = "Allow"
      Action   = ["s3:DeleteObject"]
      Resource = ["${var.bucket_arn}/exports/*"]
    },
  ]

  autoscaler_statements = [
    {
      Sid    = "Look"
      Effect = "Allow"
      Action = [
        "autoscaling:DescribeAutoScalingGroups",
        "autoscaling:DescribeAutoScalingInstances",
        "autoscaling:DescribeLaunchConfigurations",
        "autoscaling:DescribeScalingActivities",
        "autoscaling:DescribeTags",
        "ec2:DescribeImages",
        "ec2:DescribeInstanceTypes",
        "ec2:DescribeLaunchTemplateVersions",
        "ec2:GetInstanceTypesFromInstanceRequirements",
        "eks:DescribeNodegroup",
      ]
      Resource = ["*"]
    },
    {
      Sid       = "ResizeThisCluster"
      Effect    = "Allow"
      Action    = ["autoscaling:SetDesiredCapacity", "autoscaling:TerminateInstanceInAutoScalingGroup"]
      Resource  = ["*"]
      Condition = { StringEquals = { "aws:ResourceTag/k8s.io/cluster-autoscaler/${var.name}" = "owned" } }
    },
  ]

  identities = {
    pipeline   = { namespace = var.namespace, account = "coincide" }
    autoscaler = { namespace = "kube-system", account = "cluster-autoscaler" }
  }
}

resource "aws_iam_role" "pod" {
  for_each = local.identities

  name_prefix = "${var.name}-${each.key}-"
  assume_role_policy = jsonencode({
    Version = "2012-10-17"
    Statement = [{
      Effect    = "Allow"
      Action    = ["sts:AssumeRole", "sts:TagSession"]
      Principal = { Service = "pods.eks.amazonaws.com" }
      Condition = {
        StringEquals = {
          "aws:RequestTag/eks-cluster-arn"            = aws_eks_cluster.this.arn
          "aws:RequestTag/kubernetes-namespace"       = each.value.namespace
          "aws:RequestTag/kubernetes-service-account" = each.value.account
        }
      }
    }]
  })
}

resource "aws_iam_role_policy" "pod" {
  for_each = { pipeline = local.pipeline_statements, autoscaler = local.autoscaler_statements }

  name   = each.key
  role   = aws_iam_role.pod[each.key].name
  policy = jsonencode({ Version = "2012-10-17", Statement = each.value })
}

resource "aws_eks_pod_identity_association" "pod" {
  for_each = local.identities

  cluster_name    = aws_eks_cluster.this.name
  namespace       = each.value.namespace
  service_account = each.value.account
  role_arn        = aws_iam_role.pod[each.key].arn
}
